# shellcheck shell=bash
# Commands and flags come from the program's own help, so that they cannot fall behind it.
_mcring() {
  local word=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} command=() choices
  if ((COMP_CWORD > 1)) && [[ ${COMP_WORDS[1]} != -* ]]; then command=("${COMP_WORDS[1]}"); fi
  if [[ $word == -* ]]; then
    choices=$("$1" "${command[@]}" --help 2>/dev/null | grep -oE -- '(^ +|,)--?[a-zA-Z][a-z-]*' | tr -d ' ,')
  elif [[ $previous == "$1" ]]; then
    choices=$("$1" --help 2>/dev/null | sed -n '/^Subcommands:/,$s/^  \([a-z]\+\).*/\1/p')
  else
    return # a file name
  fi
  mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}
complete -o default -F _mcring mcring

# shellcheck shell=bash
# What the demos share. When the script that sources this ends, so do its background jobs and its folder.

mcring=$PWD/build/mcring
folder=$(mktemp -d -t mcring-demo.XXXXXX)

# The last to start is the first to stop, so a proxy still has its servers and etcd while it drains.
clean_up() {
  local started pid
  trap '' INT TERM
  mapfile -t started < <(jobs -p | tac)
  kill -CONT "${started[@]}" 2>/dev/null || true # Some may have been frozen.
  for pid in "${started[@]}"; do
    kill "$pid" 2>/dev/null || true
    wait "$pid" 2>/dev/null || true
  done
  rm -rf "$folder"
  echo "Stopped everything."
}
trap clean_up EXIT
trap 'exit 0' INT TERM

is_listening() { (: <>"/dev/tcp/127.0.0.1/$1") 2>/dev/null; }

free_port_from() {
  local port=$1
  while is_listening "$port"; do port=$((port + 1)); done
  echo "$port"
}

wait_for_port() {
  for _ in {1..200}; do
    is_listening "$1" && return
    sleep 0.05
  done
  echo "Nothing started on port $1." >&2
  exit 1
}

# to_port PORT. Prints a command that sends its input to the port and shows the replies, and needs only bash.
to_port() { echo "bash -c 'exec 3<>/dev/tcp/127.0.0.1/$1; cat >&3; cat <&3'"; }

# start_servers COUNT. Leaves their ports in `ports` and their process ids in `servers`. Each is in a session of
# its own, so that Ctrl-C does not stop it before the proxies.
start_servers() {
  local port=11211
  ports=() servers=()
  while ((${#servers[@]} < $1)); do
    port=$(free_port_from $((port + 1)))
    setsid memcached -u "$(id -un)" -l 127.0.0.1 -p "$port" -U 0 &
    ports+=("$port") servers+=($!)
    wait_for_port "$port"
  done
}

# show_keys PORT PORT FILE. Stores some keys through the first port, and reads them through the second.
show_keys() {
  local fruit stored value
  printf '\n%-12s %-10s %-12s %s\n' KEY SET GET SERVER
  for fruit in apple banana cherry damson elderberry fig; do
    printf 'set %s 0 0 %d\r\n%s\r\n' "$fruit" ${#fruit} "${fruit^^}" >&3
    read -r stored <&3
    printf 'get %s\r\n' "$fruit" >&4
    read -r value <&4
    [[ $value != VALUE* ]] || { read -r value && read -r _; } <&4
    printf '%-12s %-10s %-12s %s\n' "$fruit" "${stored%$'\r'}" "${value%$'\r'}" \
      "$("$mcring" locate -c "$3" "$fruit" | cut -f2)"
  done 3<>"/dev/tcp/127.0.0.1/$1" 4<>"/dev/tcp/127.0.0.1/$2"
}

#!/usr/bin/env bash
# Three memcached servers behind the proxy, on loopback, until Ctrl-C. Run it through `./dev demo`.
set -euo pipefail

mcring=$PWD/build/mcring
folder=$(mktemp -d -t mcring-demo.XXXXXX)
config=$folder/proxy.yaml
pids=()

clean_up() {
  ((${#pids[@]} == 0)) || kill "${pids[@]}" 2>/dev/null || true
  wait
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

# The example's own ports are used where they are free.
ports=()
port=11211
for _ in 1 2 3; do
  port=$(free_port_from $((port + 1)))
  ports+=("$port")
  memcached -u "$(id -un)" -l 127.0.0.1 -p "$port" -U 0 &
  pids+=($!)
  wait_for_port "$port"
done
fourth=$(free_port_from $((port + 1)))
listen=$(free_port_from 11311)
admin=$(free_port_from 11280)
sed -e "s/:11212$/:${ports[0]}/;t" -e "s/:11213$/:${ports[1]}/;t" -e "s/:11214$/:${ports[2]}/;t" \
  -e "s/:11311$/:$listen/" -e "s/^# admin: .*/admin: 127.0.0.1:$admin/" -e "s/^# control: .*/control: mcring.sock/" \
  proxy.yaml.example >"$config"

"$mcring" -c "$config" &
proxy=$!
pids+=("$proxy")
wait_for_port "$listen"

exec 3<>"/dev/tcp/127.0.0.1/$listen"
printf '\n%-12s %-10s %-12s %s\n' KEY SET GET SERVER
for fruit in apple banana cherry damson elderberry fig; do
  printf 'set %s 0 0 %d\r\n%s\r\nget %s\r\n' "$fruit" ${#fruit} "${fruit^^}" "$fruit" >&3
  { read -r stored && read -r _ && read -r value && read -r _; } <&3
  printf '%-12s %-10s %-12s %s\n' "$fruit" "${stored%$'\r'}" "${value%$'\r'}" \
    "$("$mcring" locate -c "$config" "$fruit" | cut -f2)"
done
exec 3>&-

cat <<TEXT

The status page is at http://127.0.0.1:$admin/

Point any memcached client at 127.0.0.1:$listen, or in another terminal try:

  printf 'get apple fig\r\nstats proxy\r\nquit\r\n' | nc 127.0.0.1 $listen
  $mcring status -c $config

To add a fourth server, start it, add its line to the file, and reload:

  memcached -u $(id -un) -l 127.0.0.1 -p $fourth &
  sed -i '/^    servers:/a\\      - 127.0.0.1:$fourth' $config
  kill -HUP $proxy

The keys that move still hit. To move them all at once:

  $mcring rebalance -c $config

Ctrl-C stops the proxy and the three servers.

TEXT
wait "$proxy"

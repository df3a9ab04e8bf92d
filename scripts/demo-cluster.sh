#!/usr/bin/env bash
# etcd, three proxies and four memcached servers, on loopback, until Ctrl-C. Run it through `./dev demo cluster`.
set -euo pipefail

# shellcheck source=scripts/demo-common.sh
source scripts/demo-common.sh

# These are not etcd's own ports, which Debian's service may be about to take.
etcd_port=$(free_port_from 12379)
client_url=http://127.0.0.1:$etcd_port
peer_url=http://127.0.0.1:$(free_port_from $((etcd_port + 1)))
setsid etcd --name demo --data-dir "$folder/etcd" --auto-compaction-retention 1h \
  --listen-client-urls "$client_url" --advertise-client-urls "$client_url" \
  --listen-peer-urls "$peer_url" --initial-advertise-peer-urls "$peer_url" --initial-cluster "demo=$peer_url" \
  >"$folder/etcd.log" 2>&1 &
etcd=$!
wait_for_port "$etcd_port"

start_servers 4

# write_file NAME LISTEN ADMIN
write_file() {
  cat <<YAML
threads: 1
admin: 127.0.0.1:$3
control: $1.sock
cluster:
  etcd: [127.0.0.1:$etcd_port]
pools:
  main:
    listen: 127.0.0.1:$2
    handover: {window: 1m}
    servers:
YAML
  printf '      - 127.0.0.1:%s\n' "${ports[@]}"
} >"$folder/$1.yaml"

is_ready() {
  (exec 3<>"/dev/tcp/127.0.0.1/$1" && printf 'GET /readyz HTTP/1.0\r\n\r\n' >&3 && grep -q '^HTTP/1.. 200' <&3) 2>/dev/null
}

wait_until_ready() {
  for _ in {1..300}; do
    is_ready "$1" && return
    sleep 0.1
  done
  echo "The proxy with its status page on port $1 has not joined the cluster." >&2
  exit 1
}

names=(a b c) listens=() admins=() proxies=()
listen=11310 admin=11279
for name in "${names[@]}"; do
  listen=$(free_port_from $((listen + 1)))
  admin=$(free_port_from $((admin + 1)))
  write_file "$name" "$listen" "$admin"
  "$mcring" -c "$folder/$name.yaml" 2> >(trap '' INT && exec sed -u "s/^/[$name] /" >&2) &
  listens+=("$listen") admins+=("$admin") proxies+=($!)
  wait_until_ready "$admin"
done

printf '\nStored through proxy a, and read through proxy b:\n'
show_keys "${listens[0]}" "${listens[1]}" "$folder/a.yaml"

printf '\n%-6s %-8s %-16s %s\n' PROXY PID CLIENTS 'STATUS PAGE'
for i in "${!names[@]}"; do
  printf '%-6s %-8s %-16s %s\n' "${names[i]}" "${proxies[i]}" "127.0.0.1:${listens[i]}" "http://127.0.0.1:${admins[i]}/"
done

cat <<TEXT

In another terminal, see the members and their leader:

  cd $folder && PATH=${mcring%/*}:\$PATH
  mcring status -c a.yaml

Write through one proxy, and read through another:

  printf 'set apple 0 0 3\r\nred\r\nquit\r\n' | $(to_port "${listens[0]}")
  printf 'get apple\r\nquit\r\n' | $(to_port "${listens[2]}")

Freeze a server, and ask for its keys. All three eject it together, and take it back once it thaws:

  kill -STOP ${servers[0]}
  for i in 1 2 3; do printf 'get apple banana cherry damson elderberry fig\r\nquit\r\n' | $(to_port "${listens[0]}"); done
  kill -CONT ${servers[0]}

Take a server out through one proxy, and bring it back through another:

  mcring eject 127.0.0.1:${ports[1]} -c a.yaml
  mcring restore 127.0.0.1:${ports[1]} -c b.yaml

Remove a server from two of the three files. The ring changes with the second, and c follows and says that its file differs:

  sed -i '/- 127.0.0.1:${ports[3]}\$/d' a.yaml b.yaml
  mcring reload -c a.yaml && mcring reload -c b.yaml
  mcring status -c c.yaml

Kill the leader, whose name ends in its process id. That is a at first, and another leads once its lease has ended:

  kill -KILL ${proxies[0]}
  mcring status -c b.yaml

Ctrl-C stops the proxies, the servers and etcd, which is process $etcd.

TEXT
# The demo goes on whichever of them is killed.
wait

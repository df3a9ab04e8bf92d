#!/usr/bin/env bash
# Three memcached servers behind the proxy, on loopback, until Ctrl-C. Run it through `./dev demo`.
set -euo pipefail

# shellcheck source=scripts/demo-common.sh
source scripts/demo-common.sh
config=$folder/proxy.yaml

# The example's own ports are used where they are free.
start_servers 3
fourth=$(free_port_from $((ports[2] + 1)))
listen=$(free_port_from 11311)
admin=$(free_port_from 11280)
sed -e "s/:11212$/:${ports[0]}/;t" -e "s/:11213$/:${ports[1]}/;t" -e "s/:11214$/:${ports[2]}/;t" \
  -e "s/:11311$/:$listen/" -e "s/^# admin: .*/admin: 127.0.0.1:$admin/" -e "s/^# control: .*/control: mcring.sock/" \
  proxy.yaml.example >"$config"

"$mcring" -c "$config" &
proxy=$!
wait_for_port "$listen"

show_keys "$listen" "$listen" "$config"

cat <<TEXT

The status page is at http://127.0.0.1:$admin/

Point any memcached client at 127.0.0.1:$listen, or in another terminal try:

  printf 'get apple fig\r\nstats proxy\r\nquit\r\n' | $(to_port "$listen")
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

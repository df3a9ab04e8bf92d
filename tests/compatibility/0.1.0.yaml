# The example of release 0.1.0, with every key written out, and most of them at their defaults.
threads: auto
max_memory: 256MiB
max_connections: 40000
drain_timeout: 5s
dns_refresh: 5s
log: {level: info, format: text}
admin: 127.0.0.1:11280
control: /run/mcring/control.sock
pools:
  main:
    listen: 127.0.0.1:11311
    servers:
      - 127.0.0.1:11212
      - 127.0.0.1:11213
      - 127.0.0.1:11214
      - {address: "127.0.0.1:11215", weight: 2, name: cache-d}
    placement: libketama
    hash: md5
    hash_tag: "{}"
    vnodes: 256
    label_format: spymemcached
    key_type: str
    timeout: 500ms
    max_value: 32MiB
    allow_flush: true
    read_errors: miss
    failover: next
    failover_ttl: 5m
    health: {eject_after: 3, probe_interval: 1s}
    repair: {max_size: 32MiB, on_overflow: stay_out}
    handover: {window: 10m, rebalance: false, rate: 100MB}
    replicas: {copies: 1, write_acks: majority, read_acks: 1, read_from: first}
    hot_keys: {cache_ttl: 0s, cache_size: 64MiB, show: true}
    tls: {cert: proxy.pem, key: proxy.key, client_ca: clients.pem}
    auth: {file: users}
    server_tls: {enabled: false, verify: true, ca: ca.pem, name: memcached.example, cert: me.pem, key: me.key}
    server_auth: {file: server-login}
    backlog: 4096
    tcp_keepalive: false
    reuse_port: false
    preconnect: false
  found:
    listen: 127.0.0.1:11312
    discover: {name: "memcached.example:11211", interval: 5s, resolver: 127.0.0.53}

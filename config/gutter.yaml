# Spare servers take an ejected server's keys, so that the healthy ones get no more load.
pools:
  main:
    listen: 127.0.0.1:11311
    servers: [cache1.example, cache2.example, cache3.example]
    gutter: spare
    failover_ttl: 1m

  spare:
    servers: [spare1.example, spare2.example]

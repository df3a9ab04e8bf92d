# Every server has every key, and a read asks one of them.
pools:
  main:
    listen: 127.0.0.1:11311
    servers: [cache1.example, cache2.example, cache3.example]
    replicas: {copies: all}

# In front of a fleet that PHP filled with OPT_LIBKETAMA_COMPATIBLE. List the servers exactly as PHP did.
pools:
  main:
    listen: 127.0.0.1:11311
    placement: libmemcached-weighted
    servers:
      - {address: "cache1.example:11211", weight: 2}
      - {address: "cache2.example:11211", weight: 1}

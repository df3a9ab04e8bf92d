# Keys that start with front-page are kept on every server, so that all of them share the reads.
pools:
  main:
    listen: 127.0.0.1:11311
    servers: &fleet [cache1.example, cache2.example, cache3.example]
    prefixes:
      front-page: hot

  hot:
    servers: *fleet
    replicas: {copies: all, read_from: least_loaded, write_acks: all}

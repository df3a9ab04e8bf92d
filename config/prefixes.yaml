# One listener, with sessions and a second region in pools of their own.
pools:
  main:
    listen: 127.0.0.1:11311
    servers: [cache1.example, cache2.example, cache3.example]
    prefixes:
      "session:": sessions
      "/west/": {pool: west, strip: true}

  # A miss would log somebody out, so an outage is an error here.
  sessions:
    read_errors: error
    failover: none
    servers: [sessions1.example, sessions2.example]

  west:
    timeout: 1s
    servers: [cache1.west.example, cache2.west.example]

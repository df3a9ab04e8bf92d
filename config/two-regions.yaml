# For the east region's proxies. Those in the west have the two lists of servers the other way round.
pools:
  local:
    listen: 127.0.0.1:11311
    servers: [cache1.east.example, cache2.east.example]
    also_invalidate: [remote]

  # Its placement must be the one that the other region uses for itself.
  remote:
    timeout: 1s
    allow_flush: false
    servers: [cache1.west.example, cache2.west.example]

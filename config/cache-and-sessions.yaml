# Two pools with different needs.
pools:
  cache:
    listen: 127.0.0.1:11311
    placement: vnode
    timeout: 200ms
    servers: [cache1.example, cache2.example, cache3.example]

  # A miss would log somebody out and a lock must have one home, so an outage is an error here.
  sessions:
    listen: 127.0.0.1:11312
    placement: vnode
    read_errors: error
    failover: none
    allow_flush: false
    servers: [sessions1.example, sessions2.example]

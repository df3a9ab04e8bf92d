# For packaging/kubernetes: proxies behind a Service, servers from a headless one. Anything in the cluster can connect.
admin: 0.0.0.0:11280
log: {format: json}

pools:
  main:
    listen: 0.0.0.0:11311
    placement: vnode
    discover:
      name: _memcache._tcp.memcached.default.svc.cluster.local

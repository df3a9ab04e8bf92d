# For packaging/kubernetes/cluster: as kubernetes.yaml, with proxies that agree through etcd. Any pod can connect.
admin: 0.0.0.0:11280
log: {format: json}

cluster:
  etcd:
    - mcring-etcd-0.mcring-etcd.default.svc.cluster.local:2379
    - mcring-etcd-1.mcring-etcd.default.svc.cluster.local:2379
    - mcring-etcd-2.mcring-etcd.default.svc.cluster.local:2379

pools:
  main:
    listen: 0.0.0.0:11311
    placement: vnode
    discover:
      name: _memcache._tcp.memcached.default.svc.cluster.local

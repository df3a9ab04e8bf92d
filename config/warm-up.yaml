# A cold pool takes over from a warm one. `mcring rebalance` says when warm_from and the old pool can go.
pools:
  main:
    listen: 127.0.0.1:11311
    placement: vnode
    servers: [new1.example, new2.example, new3.example]
    warm_from: old

  old:
    placement: twemproxy-modula
    servers: [old1.example, old2.example]

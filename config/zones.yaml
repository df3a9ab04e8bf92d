# A copy in each zone, and a gutter in each. Set ZONE to east or west on each host.
pools:
  main:
    listen: 127.0.0.1:11311
    replicas: {pools: [east, west], prefer: $ZONE}

  east:
    servers: [cache1.east.example, cache2.east.example]
    gutter: east-spare
  east-spare:
    servers: [spare.east.example]

  west:
    servers: [cache1.west.example, cache2.west.example]
    gutter: west-spare
  west-spare:
    servers: [spare.west.example]

# A tenth of the keys also go to servers that are on trial. `mcring status` compares the two pools.
pools:
  main:
    listen: 127.0.0.1:11311
    servers: [cache1.example, cache2.example, cache3.example]
    mirror: {pool: canary, share: 10%}

  canary:
    servers: [canary.example]

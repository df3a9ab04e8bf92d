# One proxy beside each application, reached over a Unix socket. A new fleet, so any placement will do.
threads: 1
max_memory: 64MiB
admin: 127.0.0.1:11280

pools:
  main:
    listen: /run/mcring/main.sock 0666
    placement: vnode
    servers:
      - {address: "cache1.example:11211", name: cache1}
      - {address: "cache2.example:11211", name: cache2}
      - {address: "cache3.example:11211", name: cache3}

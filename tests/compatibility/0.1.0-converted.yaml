admin: "127.0.0.1:11280"
control: "/run/mcring/control.sock 0600"
pools:
  main:
    listen: "127.0.0.1:11311"
    hash: md5
    hash_tag: "{}"
    tls:
      cert: proxy.pem
      key: proxy.key
      client_ca: clients.pem
    auth:
      file: users
    server_tls:
      ca: ca.pem
      name: memcached.example
      cert: me.pem
      key: me.key
    server_auth:
      file: server-login
    servers:
      - "127.0.0.1:11212"
      - "127.0.0.1:11213"
      - "127.0.0.1:11214"
      - {address: "127.0.0.1:11215", weight: 2, name: cache-d}
  found:
    listen: "127.0.0.1:11312"
    discover:
      name: "memcached.example:11211"
      resolver: "127.0.0.53:53"

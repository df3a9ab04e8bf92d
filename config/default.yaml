# After an edit: systemctl reload mcring. The manual is in /usr/share/doc/mcring/docs.

admin: 127.0.0.1:11280  # the status page and /metrics

pools:
  main:
    # systemd holds this address open through restarts. To change it, see docs/operations.md.
    listen: 127.0.0.1:11311
    servers:
      - 127.0.0.1:11211

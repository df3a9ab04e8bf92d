# Rules for Prometheus. Proxies that share a job and a pool's name are taken to share a fleet.
groups:
  - name: mcring
    rules:
      - alert: McringServerEjected
        expr: mcring_server_up == 0 unless mcring_server_held == 1 unless mcring_cluster_server_unreachable == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has ejected {{ $labels.server }} from pool {{ $labels.pool }}"

      - alert: McringServerStaysOut
        expr: mcring_server_overflowed == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.server }} has missed too many writes; restart it empty or flush it"

      # Only above 10 requests a second, since a few requests are never spread evenly.
      - alert: McringServerOverloaded
        expr: |
          sum by (job, pool, server) (rate(mcring_server_requests_total[5m]))
            / on (job, pool) group_left ()
              (sum by (job, pool) (rate(mcring_server_requests_total[5m])) > 10)
            > 2 * max by (job, pool, server) (mcring_server_fair_share)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.server }} gets over twice its fair share of pool {{ $labels.pool }}"

      - alert: McringReloadFailed
        expr: mcring_last_reload_successful == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its file, and would not start with it"

      - alert: McringFileNotLoaded
        expr: mcring_config_current == 0 and mcring_last_reload_successful == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The file of {{ $labels.instance }} has been edited, and not reloaded"

      - alert: McringStateFailing
        expr: mcring_state_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its state_dir; its log says why"

      - alert: McringRingsDiffer
        expr: count by (job, pool) (count by (job, pool, fingerprint) (mcring_ring_info)) > 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The proxies of pool {{ $labels.pool }} disagree on where keys go"

  - name: mcring-cluster
    rules:
      # A step that nobody holds up may last for long, as a handover's window does.
      - alert: McringClusterStepStuck
        expr: mcring_cluster_step_seconds > 120 and mcring_cluster_members_awaited > 0 and mcring_cluster_leading == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The cluster that {{ $labels.instance }} leads is stuck in a step; `mcring status` says who holds it up"

      - alert: McringClusterContactLost
        expr: max without (state) (mcring_cluster_contact{state="member"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not a member of its cluster; `mcring status` says why"

      - alert: McringClusterHasNoLeader
        expr: |
          count by (job) (mcring_cluster_has_leader == 0 and ignoring (state) mcring_cluster_contact{state="member"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The cluster of job {{ $labels.job }} has no leader, so it cannot eject a server or change a ring"

      - alert: McringClusterFileDiffers
        expr: mcring_cluster_pools_differing > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The file of {{ $labels.instance }} asks for another ring than its cluster has"

      - alert: McringClusterServerUnreachable
        expr: mcring_cluster_server_unreachable == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $labels.server }}, which its cluster has in pool {{ $labels.pool }}"

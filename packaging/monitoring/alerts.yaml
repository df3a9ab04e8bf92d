# Rules for Prometheus. Proxies that share a job and a pool's name are taken to share a fleet.
# Each `runbook` is a place in the manual, which the package installs under /usr/share/doc/mcring.
groups:
  - name: mcring
    rules:
      # A dead proxy has no metrics, so it is known by its job's name, or by what it exported in the last day.
      - alert: McringDown
        expr: |
          up{job=~".*mcring.*"} == 0
            or up == 0 and on (job, instance) last_over_time(mcring_build_info[1d])
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer"
          runbook: docs/alerts.md#mcringdown

      # Service discovery drops a target that has gone, and its `up` goes with it.
      - alert: McringAbsent
        expr: absent(mcring_build_info)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Prometheus has no metrics from any proxy"
          runbook: docs/alerts.md#mcringabsent

      # A failed read counts here even if its client was told of a miss.
      - alert: McringRequestsFailing
        expr: |
          sum without (command, outcome) (rate(mcring_requests_total{outcome="error"}[2m]))
            / sum without (command, outcome) (rate(mcring_requests_total[2m]))
            > 0.05
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value | humanizePercentage }} of the requests to pool {{ $labels.pool }} fail on {{ $labels.instance }}"
          runbook: docs/alerts.md#mcringrequestsfailing

      # Every pool has a mcring_ring_info. One that has prefixes and no servers only passes keys on.
      - alert: McringPoolHasNoServers
        expr: |
          max without (placement, fingerprint) (mcring_ring_info)
            unless on (job, instance, pool) mcring_server_up == 1
            unless on (job, instance, pool)
              (mcring_route_info{key="prefixes"} unless on (job, instance, pool) mcring_server_up)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no server up in pool {{ $labels.pool }}"
          runbook: docs/alerts.md#mcringpoolhasnoservers

      # The wait is longer than the range, so one short fault does not fire it.
      - alert: McringDiscoveryFailing
        expr: increase(mcring_discovery_failures_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot get the servers of pool {{ $labels.pool }} from DNS"
          runbook: docs/alerts.md#mcringdiscoveryfailing

      - alert: McringCertificateExpiring
        expr: mcring_certificate_expiry_timestamp_seconds - time() > 0 < 14 * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.key }} of {{ $labels.instance }} expires in {{ $value | humanizeDuration }}"
          runbook: docs/alerts.md#mcringcertificateexpiring

      - alert: McringCertificateExpired
        expr: mcring_certificate_expiry_timestamp_seconds <= time()
        labels: {severity: critical}
        annotations:
          summary: "The {{ $labels.key }} of {{ $labels.instance }} has expired"
          runbook: docs/alerts.md#mcringcertificateexpired

      - alert: McringServerEjected
        expr: mcring_server_up == 0 unless mcring_server_held == 1 unless mcring_cluster_server_unreachable == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has ejected {{ $labels.server }} from pool {{ $labels.pool }}"
          runbook: docs/alerts.md#mcringserverejected

      - alert: McringServerStaysOut
        expr: mcring_server_overflowed == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.server }} has missed too many writes; restart it empty or flush it"
          runbook: docs/alerts.md#mcringserverstaysout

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
          runbook: docs/alerts.md#mcringserveroverloaded

      - alert: McringReloadFailed
        expr: mcring_last_reload_successful == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its file, and would not start with it"
          runbook: docs/alerts.md#mcringreloadfailed

      - alert: McringFileNotLoaded
        expr: mcring_config_current == 0 and mcring_last_reload_successful == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The file of {{ $labels.instance }} has been edited, and not reloaded"
          runbook: docs/alerts.md#mcringfilenotloaded

      - alert: McringStateFailing
        expr: mcring_state_failing == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its state_dir; its log says why"
          runbook: docs/alerts.md#mcringstatefailing

      - alert: McringRingsDiffer
        expr: count by (job, pool) (count by (job, pool, fingerprint) (mcring_ring_info)) > 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The proxies of pool {{ $labels.pool }} disagree on where keys go"
          runbook: docs/alerts.md#mcringringsdiffer

  - name: mcring-cluster
    rules:
      # A step that nobody holds up may last for long, as a handover's window does.
      - alert: McringClusterStepStuck
        expr: mcring_cluster_step_seconds > 120 and mcring_cluster_members_awaited > 0 and mcring_cluster_leading == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The cluster that {{ $labels.instance }} leads is stuck in a step; `mcring status` says who holds it up"
          runbook: docs/alerts.md#mcringclusterstepstuck

      - alert: McringClusterContactLost
        expr: max without (state) (mcring_cluster_contact{state="member"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not a member of its cluster; `mcring status` says why"
          runbook: docs/alerts.md#mcringclustercontactlost

      - alert: McringClusterHasNoLeader
        expr: |
          count by (job) (mcring_cluster_has_leader == 0 and ignoring (state) mcring_cluster_contact{state="member"} == 1)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The cluster of job {{ $labels.job }} has no leader, so it cannot eject a server or change a ring"
          runbook: docs/alerts.md#mcringclusterhasnoleader

      - alert: McringClusterFileDiffers
        expr: mcring_cluster_pools_differing > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The file of {{ $labels.instance }} asks for another ring than its cluster has"
          runbook: docs/alerts.md#mcringclusterfilediffers

      - alert: McringClusterServerUnreachable
        expr: mcring_cluster_server_unreachable == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot reach {{ $labels.server }}, which its cluster has in pool {{ $labels.pool }}"
          runbook: docs/alerts.md#mcringclusterserverunreachable

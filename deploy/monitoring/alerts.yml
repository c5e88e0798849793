# Prometheus alert rules for servers that are scraped at their --metrics-port.
groups:
  - name: dashcached
    rules:
      # A dead server cannot report itself, so this asks whether its scrape failed. A target counts
      # as ours if its job's name says so, or if it has answered as dashcached in the last day.
      - alert: DashcachedDown
        expr: |
          up{job=~".*dashcached.*"} == 0
          or up == 0 and on (job, instance) last_over_time(dashcached_build_info[1d])
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is down. Read its log."

      - alert: DashcachedStuck
        expr: memcached_up == 0 and on (job, instance) dashcached_build_info
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "A shard of {{ $labels.instance }} is not answering. Restart the server."

      - alert: DashcachedRestarting
        expr: resets(memcached_uptime_seconds[30m]) >= 3 and on (job, instance) dashcached_build_info
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps restarting. Read its log."

      - alert: DashcachedNearConnectionLimit
        expr: |
          memcached_current_connections / memcached_max_connections > 0.9
          and on (job, instance) dashcached_build_info
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has over 90% of its connections open. Raise -c."

      - alert: DashcachedRefusingStores
        expr: rate(memcached_item_no_memory_total[5m]) > 0 and on (job, instance) dashcached_build_info
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no memory for stores. Raise -m, or drop -M."

      - alert: DashcachedSlowGets
        expr: |
          histogram_quantile(0.99, sum without (command, tier) (
            rate(dashcached_request_duration_seconds_bucket{command="get"}[5m])
          )) > 0.05
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Over 1% of gets take 50 ms at {{ $labels.instance }}. Check its CPU and disk."

      - alert: DashcachedFlashDown
        expr: dashcached_tiered_files_down > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is without some of its flash. Check the disk."

      - alert: DashcachedDiskErrors
        expr: increase(dashcached_tiered_errors_total[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has had {{ $labels.kind }} errors. Check the disk."

      - alert: DashcachedWritersHeld
        expr: rate(dashcached_tiered_throttled_seconds_total[5m]) / dashcached_threads > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Writers outrun the disk of {{ $labels.instance }}. See --tiered-max-write-wait."

      # Set the 2 to the writes per day for which your drive is rated.
      - alert: DashcachedWearingFlash
        expr: increase(dashcached_tiered_written_bytes_total[1d]) / dashcached_tiered_limit_bytes > 2
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is wearing its SSD. Set --tiered-write-budget."

      - alert: DashcachedIndexFull
        expr: rate(dashcached_items_lost_total{cause="index_full"}[15m]) > 0
        for: 1h
        labels: { severity: info }
        annotations:
          summary: "RAM, not flash, limits the items of {{ $labels.instance }}. Raise -m."

      - alert: DashcachedUnprotected
        expr: dashcached_crash_protected_shards < dashcached_threads
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "A crash of {{ $labels.instance }} would now lose its items. Read its log."

      - alert: DashcachedSnapshotFailed
        expr: dashcached_snapshot_last_success == 0
        labels: { severity: warning }
        annotations:
          summary: "The last snapshot of {{ $labels.instance }} failed. Its log has the cause."

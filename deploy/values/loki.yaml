# Values for Grafana's loki chart: dashcached runs its caches, and the chunks spill to SSD.
memcached:
  image:
    # Set these to where you pushed the image.
    repository: dashcached
    tag: 0.2.0
  # The port opens once the cache is loaded. Without this, the liveness probe allows under a minute.
  startupProbe:
    tcpSocket:
      port: client
    periodSeconds: 1
    failureThreshold: 600

chunksCache:
  allocatedMemory: 2048
  # The chart gives flash 90% of this number in GiB, even if the unit is G. The rest must hold the
  # filesystem's own data and the saved state, which can be as large as allocatedMemory.
  persistence:
    enabled: true
    storageSize: 100Gi
    mountPath: /data
  # A chunk never changes, so one that is kept across a restart cannot be stale.
  extraArgs:
    e: /data/state
  terminationGracePeriodSeconds: 300

# Values for Grafana's mimir-distributed chart: dashcached runs its caches, and the chunks spill to
# SSD.
memcached:
  image:
    # Set these to where you pushed the image.
    repository: dashcached
    tag: 0.2.0

chunks-cache:
  enabled: true
  allocatedMemory: 2048
  # The rest of the volume must hold the filesystem's own data and the saved state, which can be as
  # large as allocatedMemory.
  extraExtendedOptions: ext_path=/data/file:90G
  # A block never changes, so a chunk that is kept across a restart cannot be stale.
  extraArgs:
    e: /data/state
  terminationGracePeriodSeconds: 300
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 100Gi
  extraVolumeMounts:
    - name: data
      mountPath: /data

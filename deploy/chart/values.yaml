image:
  # Where you pushed the image that the Dockerfile builds.
  repository: dashcached
  # By default, the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
imagePullSecrets: []

# Independent servers, among which clients share out the keys.
replicas: 1

# -m: RAM for keys, the hottest values and the index.
memoryMiB: 1024
# -t
threads: 2

# Each pod's SSD. Flash gets 90% of it, less memoryMiB for the state that a warm restart saves.
volume:
  # false caches in RAM alone, and every start is cold.
  enabled: true
  sizeGiB: 20
  # By default, the cluster's.
  storageClass: ""

# Keep the cache across a restart. A write that a client drops while the pod is away leaves the old
# value in place: turn this off unless clients retry, or keys name a version of their value.
warmRestart: true
# With warmRestart, what an OOM kill or another crash leaves of flash. "exact" never serves an old
# value, and starts cold after a reboot. "stale" recovers then too: use it only for values that never
# change. Quote "off".
crashRecovery: exact
# A stop that is cut short counts as a crash.
terminationGracePeriodSeconds: 300
# How long a start may take to load the cache.
startupSeconds: 600

# By default, a core for each thread and enough memory for memoryMiB and the process itself.
resources: {}

# More flags, and the secrets that -Y, -S and -Z need.
extraArgs: []
extraEnv: []
extraVolumes: []
extraVolumeMounts: []

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 11211
  runAsGroup: 11211
  fsGroup: 11211
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile:
    type: RuntimeDefault

podAnnotations: {}
nodeSelector: {}
tolerations: []
affinity: {}

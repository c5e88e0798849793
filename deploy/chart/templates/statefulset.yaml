apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ include "dashcached.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "dashcached.labels" . | nindent 4 }}
spec:
  serviceName: {{ include "dashcached.name" . }}
  replicas: {{ int .Values.replicas }}
  podManagementPolicy: Parallel
  selector:
    matchLabels: {{- include "dashcached.selector" . | nindent 6 }}
  template:
    metadata:
      labels: {{- include "dashcached.labels" . | nindent 8 }}
      annotations: {{- toYaml .Values.podAnnotations | nindent 8 }}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: {{ int .Values.terminationGracePeriodSeconds }}
      securityContext: {{- toYaml .Values.podSecurityContext | nindent 8 }}
      imagePullSecrets: {{- toYaml .Values.imagePullSecrets | nindent 8 }}
      nodeSelector: {{- toYaml .Values.nodeSelector | nindent 8 }}
      tolerations: {{- toYaml .Values.tolerations | nindent 8 }}
      affinity: {{- toYaml .Values.affinity | nindent 8 }}
      volumes: {{- toYaml .Values.extraVolumes | nindent 8 }}
      containers:
        - name: dashcached
          image: {{ printf "%s:%s" .Values.image.repository (.Values.image.tag | default .Chart.AppVersion) | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args:
            - dashcached
            - --listen=*
            - --memory-limit={{ int .Values.memoryMiB }}
            - --threads={{ int .Values.threads }}
            - --metrics-address=*
            - --metrics-port=9150
            {{- if .Values.volume.enabled }}
            - --extended=ext_path=/data/flash:{{ include "dashcached.flashMiB" . }}m
            {{- if .Values.warmRestart }}
            - --memory-file=/data/state
            - --crash-recovery={{ .Values.crashRecovery }}
            {{- end }}
            {{- end }}
            {{- range .Values.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env: {{- toYaml .Values.extraEnv | nindent 12 }}
          ports:
            - name: memcached
              containerPort: 11211
            - name: metrics
              containerPort: 9150
          # /health fails while the cache loads, and when a shard takes over 2 s to answer.
          startupProbe:
            httpGet: { path: /health, port: metrics }
            periodSeconds: 1
            timeoutSeconds: 3
            failureThreshold: {{ int .Values.startupSeconds }}
          readinessProbe:
            httpGet: { path: /health, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { path: /health, port: metrics }
            periodSeconds: 10
            timeoutSeconds: 3
            failureThreshold: 6
          {{- if .Values.resources }}
          resources: {{- toYaml .Values.resources | nindent 12 }}
          {{- else }}
          resources: {{- include "dashcached.defaultResources" . | nindent 12 }}
          {{- end }}
          securityContext:
            readOnlyRootFilesystem: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          {{- $dataMounts := ternary (list (dict "name" "data" "mountPath" "/data")) (list) .Values.volume.enabled }}
          {{- with concat $dataMounts .Values.extraVolumeMounts }}
          volumeMounts: {{- toYaml . | nindent 12 }}
          {{- end }}
  {{- if .Values.volume.enabled }}
  # The keys of a pod that is removed go to other pods, so what its volume holds grows stale.
  persistentVolumeClaimRetentionPolicy:
    whenScaled: Delete
    whenDeleted: Delete
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        {{- with .Values.volume.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ int .Values.volume.sizeGiB }}Gi
  {{- end }}

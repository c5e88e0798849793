apiVersion: v1
kind: Service
metadata:
  name: {{ include "dashcached.name" . }}
  namespace: {{ .Release.Namespace | quote }}
  labels: {{- include "dashcached.labels" . | nindent 4 }}
spec:
  # Clients choose a pod by the key, so each pod has a name and there is no shared address.
  clusterIP: None
  # A pod that left DNS while it loaded would have its keys written elsewhere, and come back stale.
  publishNotReadyAddresses: true
  selector: {{- include "dashcached.selector" . | nindent 4 }}
  ports:
    - name: memcached
      port: 11211
      targetPort: memcached
    - name: metrics
      port: 9150
      targetPort: metrics

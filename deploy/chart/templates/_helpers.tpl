{{- /* A StatefulSet's name may have 52 characters, since its pods' labels add a hash to it. */ -}}
{{- define "dashcached.name" -}}
{{- $name := printf "%s-%s" .Release.Name .Chart.Name -}}
{{- ternary .Release.Name $name (contains .Chart.Name .Release.Name) | trunc 52 | trimSuffix "-" -}}
{{- end -}}

{{- define "dashcached.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "dashcached.labels" -}}
{{ include "dashcached.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{- /* A tenth of the volume is left to its filesystem, and the saved state can be as large as -m. */ -}}
{{- define "dashcached.flashMiB" -}}
{{- $usableMiB := div (mul .Values.volume.sizeGiB 1024 9) 10 -}}
{{- $flashMiB := sub $usableMiB (ternary .Values.memoryMiB 0 .Values.warmRestart) -}}
{{- if lt $flashMiB (mul .Values.threads 16) -}}
{{- fail "The volume has no room for flash beside the saved state. Raise volume.sizeGiB, or lower memoryMiB." -}}
{{- end -}}
{{- $flashMiB -}}
{{- end -}}

{{- /* The process's own bound, and a tenth more for the kernel's socket buffers and page tables. */ -}}
{{- define "dashcached.defaultResources" -}}
{{- $processMiB := add .Values.memoryMiB 80 (mul 32 (sub .Values.threads 1)) -}}
{{- $limitMiB := div (mul $processMiB 11) 10 -}}
requests:
  cpu: {{ int .Values.threads }}
  memory: {{ $limitMiB }}Mi
limits:
  memory: {{ $limitMiB }}Mi
{{- end -}}

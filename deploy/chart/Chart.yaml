apiVersion: v2
name: dashcached
description: A Memcached-protocol cache whose values spill to SSD
type: application
version: 0.2.0
appVersion: 0.2.0
kubeVersion: ">=1.27.0-0"

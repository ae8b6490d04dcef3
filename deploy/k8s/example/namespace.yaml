apiVersion: v1
kind: Namespace
metadata:
  name: emuwatch
  labels:
    pod-security.kubernetes.io/enforce: restricted

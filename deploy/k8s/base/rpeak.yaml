# The workers share the beds. Either can carry the whole ward.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: emuwatch-rpeak
  labels: {app.kubernetes.io/component: rpeak}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/component: rpeak}
  template:
    metadata:
      labels: {app.kubernetes.io/component: rpeak}
    spec:
      containers:
        - name: emuwatch
          args: [run, rpeak]
          resources:
            requests: {cpu: 320m, memory: 384Mi}
            limits: {memory: 1Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: emuwatch-rpeak
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: rpeak}

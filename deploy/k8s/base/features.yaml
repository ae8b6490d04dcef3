# The workers share the beds. Either can carry the whole ward.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: emuwatch-features
  labels: {app.kubernetes.io/component: features}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/component: features}
  template:
    metadata:
      labels: {app.kubernetes.io/component: features}
    spec:
      containers:
        - name: emuwatch
          args: [run, features]
          resources:
            requests: {cpu: 250m, memory: 384Mi}
            limits: {memory: 1Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: emuwatch-features
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: features}

# The workers share the beds. Either can carry the whole ward.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: emuwatch-predictor
  labels: {app.kubernetes.io/component: predictor}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/component: predictor}
  template:
    metadata:
      labels: {app.kubernetes.io/component: predictor}
    spec:
      containers:
        - name: emuwatch
          args: [run, predictor]
          resources:
            requests: {cpu: 200m, memory: 192Mi}
            limits: {memory: 1Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: emuwatch-predictor
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: predictor}

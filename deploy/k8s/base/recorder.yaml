# The workers share the topics. Kafka holds what they have not yet stored.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: emuwatch-recorder
  labels: {app.kubernetes.io/component: recorder}
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/component: recorder}
  template:
    metadata:
      labels: {app.kubernetes.io/component: recorder}
    spec:
      containers:
        - name: emuwatch
          args: [run, recorder]
          env:
            - name: EMUWATCH_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: emuwatch-database, key: url}
          resources:
            requests: {cpu: 150m, memory: 448Mi}
            limits: {memory: 1Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: emuwatch-recorder
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: recorder}

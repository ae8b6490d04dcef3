# One worker pages; the other stands by.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: emuwatch-alerts
  labels:
    app.kubernetes.io/component: alerts
    # The formats that it saves. When they change, apply.sh stops every old worker first.
    emuwatch/saved-state: ward3-stage2-checkpoint1
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/component: alerts}
  template:
    metadata:
      labels: {app.kubernetes.io/component: alerts}
    spec:
      containers:
        - name: emuwatch
          args: [run, alerts]
          resources:
            requests: {cpu: 200m, memory: 192Mi}
            limits: {memory: 512Mi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: emuwatch-alerts
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: alerts}

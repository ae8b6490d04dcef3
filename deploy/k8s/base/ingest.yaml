# One worker reads each bed, and the other is its spare. Their volumes keep ECG while Kafka is away.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: emuwatch-ingest
  labels: {app.kubernetes.io/component: ingest}
spec:
  replicas: 2
  podManagementPolicy: Parallel  # otherwise a pod that never became ready is never replaced
  serviceName: emuwatch-ingest
  selector:
    matchLabels: {app.kubernetes.io/component: ingest}
  template:
    metadata:
      labels: {app.kubernetes.io/component: ingest}
    spec:
      containers:
        - name: emuwatch
          args: [run, ingest]
          volumeMounts:
            - {name: spool, mountPath: /var/spool/emuwatch}
          resources:
            requests: {cpu: 400m, memory: 192Mi}
            limits: {memory: 1Gi}
  volumeClaimTemplates:
    - metadata:
        name: spool
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 2Gi}  # twice EMUWATCH_SPOOL_MB
---
apiVersion: v1
kind: Service
metadata:
  name: emuwatch-ingest
spec:
  clusterIP: None
  selector: {app.kubernetes.io/component: ingest}
  ports:
    - {name: probes, port: 9100}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: emuwatch-ingest
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: ingest}

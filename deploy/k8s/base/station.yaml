# Each worker follows the whole ward. Its volume keeps audit rows while the database is away.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: emuwatch-station
  labels: {app.kubernetes.io/component: station}
spec:
  replicas: 2
  serviceName: emuwatch-station
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app.kubernetes.io/component: station}
  template:
    metadata:
      labels: {app.kubernetes.io/component: station}
    spec:
      containers:
        - name: emuwatch
          args: [run, station]
          env:
            - name: EMUWATCH_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: emuwatch-database, key: url}
          ports:
            - {name: http, containerPort: 8080}
          volumeMounts:
            - {name: spool, mountPath: /var/spool/emuwatch}
          resources:
            requests: {cpu: 150m, memory: 256Mi}
            limits: {memory: 1Gi}
  volumeClaimTemplates:
    - metadata:
        name: spool
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: emuwatch-station
spec:
  maxUnavailable: 1
  selector:
    matchLabels: {app.kubernetes.io/component: station}
---
apiVersion: v1
kind: Service
metadata:
  name: emuwatch-station
spec:
  selector: {app.kubernetes.io/component: station}
  ports:
    - {name: http, port: 80, targetPort: http}

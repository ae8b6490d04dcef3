# Checks the ward file, and makes the topics and the schema. apply.sh runs it before any rollout.
apiVersion: batch/v1
kind: Job
metadata:
  name: emuwatch-migrate
  labels: {app.kubernetes.io/component: migrate}
spec:
  backoffLimit: 2
  ttlSecondsAfterFinished: 600
  template:
    metadata:
      labels: {app.kubernetes.io/component: migrate}
    spec:
      restartPolicy: Never  # keeps a failed pod, and so its log
      containers:
        - name: emuwatch
          args: [migrate]
          env:
            - name: EMUWATCH_DATABASE_URL
              valueFrom:
                secretKeyRef: {name: emuwatch-database, key: url}
          resources:
            requests: {cpu: 100m, memory: 128Mi}
            limits: {memory: 512Mi}

# The services wait until this has made the topics and the schema.
apiVersion: batch/v1
kind: Job
metadata:
  name: emuwatch-migrate
spec:
  backoffLimit: 10
  ttlSecondsAfterFinished: 600  # a job cannot be edited, so it makes way for the next release's
  template:
    metadata:
      labels: {app.kubernetes.io/component: migrate}
    spec:
      restartPolicy: OnFailure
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

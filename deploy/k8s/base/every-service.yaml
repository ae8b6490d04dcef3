apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    metadata:
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9100"
    spec:
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: emuwatch}
          matchLabelKeys: [app.kubernetes.io/component]
      # Every service follows the ward file as it runs. This copy keeps one name, so a change
      # restarts nothing. Never mount it by subPath: a change would not arrive.
      volumes:
        - name: ward
          configMap: {name: emuwatch-ward-ingest}
      containers:
        - name: emuwatch
          ports:
            - {name: probes, containerPort: 9100}
          startupProbe:
            httpGet: {path: /healthz, port: probes}
            periodSeconds: 2
            failureThreshold: 150
          # Fails once messages have waited 30 s with none handled; not when Kafka is away.
          livenessProbe:
            httpGet: {path: /healthz, port: probes}
            periodSeconds: 5
            timeoutSeconds: 3
            failureThreshold: 2
          readinessProbe:
            httpGet: {path: /readyz, port: probes}
            periodSeconds: 5
            timeoutSeconds: 3

# Only alerts gets the secrets that ward.toml names.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: emuwatch-alerts
spec:
  template:
    spec:
      containers:
        - name: emuwatch
          env:
            - name: WCTP_SECURITY_CODE
              valueFrom:
                secretKeyRef: {name: emuwatch-pagers, key: wctp-security-code}
            - name: HEARTBEAT_URL
              valueFrom:
                secretKeyRef: {name: emuwatch-pagers, key: heartbeat-url}

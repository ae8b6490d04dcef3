# Alerts gets the secrets that ward.toml names. The station gets only the one that signs links.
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
            - name: PHONES_SIGNING_SECRET
              valueFrom:
                secretKeyRef: {name: emuwatch-pagers, key: phones-signing-secret}
            - name: LINK_SECRET
              valueFrom:
                secretKeyRef: {name: emuwatch-pagers, key: link-secret}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: emuwatch-station
spec:
  template:
    spec:
      containers:
        - name: emuwatch
          env:
            - name: LINK_SECRET
              valueFrom:
                secretKeyRef: {name: emuwatch-pagers, key: link-secret}

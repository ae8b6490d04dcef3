apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      automountServiceAccountToken: false
      # Otherwise Kubernetes sets EMUWATCH_STATION_PORT and the like, from the services' names.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: emuwatch
          image: emuwatch
          envFrom:
            - configMapRef: {name: emuwatch-settings}
            - secretRef: {name: emuwatch-kafka, optional: true}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: ward, mountPath: /etc/emuwatch, readOnly: true}
            - {name: scratch, mountPath: /tmp}
      volumes:
        - name: ward
          configMap: {name: emuwatch-ward}
        - name: scratch
          emptyDir: {}

# Ingest follows the ward file as it runs. Its copy keeps one name, so a change restarts nothing.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: emuwatch-ingest
spec:
  template:
    spec:
      volumes:
        - name: ward
          configMap: {name: emuwatch-ward-ingest}

# Written by `emuwatch grafana write`.
apiVersion: 1
providers:
  - name: emuwatch
    orgId: 1
    type: file
    folder: emuwatch
    folderUid: emuwatch
    options:
      path: /etc/grafana/dashboards/emuwatch

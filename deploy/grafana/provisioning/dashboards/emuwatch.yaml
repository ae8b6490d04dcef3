# Written by `emuwatch grafana write`.
apiVersion: 1
providers:
  - name: emuwatch
    type: file
    folder: emuwatch
    folderUid: emuwatch
    options:
      path: /etc/grafana/dashboards/emuwatch

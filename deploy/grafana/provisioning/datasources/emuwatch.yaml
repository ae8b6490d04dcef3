# Written by `emuwatch grafana write`. Grafana takes the variables from its own environment.
apiVersion: 1
datasources:
  - name: emuwatch
    orgId: 1
    uid: emuwatch
    type: grafana-postgresql-datasource
    access: proxy
    url: $EMUWATCH_GRAFANA_DATABASE_HOST
    user: "emuwatch_grafana"
    jsonData:
      database: $EMUWATCH_GRAFANA_DATABASE_NAME
      sslmode: $EMUWATCH_GRAFANA_DATABASE_SSLMODE
      postgresVersion: 1500
      timescaledb: false
      maxOpenConns: 10
    secureJsonData:
      password: $EMUWATCH_GRAFANA_DATABASE_PASSWORD
    editable: false

# Scrapes the services of deploy/systemd. Merge it into your own Prometheus's configuration.
# The rules need the job's name, and the labels `ward` and `service`.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [emuwatch.rules.yml]

# Without an Alertmanager, the rules tell nobody.
# alerting:
#   alertmanagers:
#     - static_configs:
#         - targets: [alertmanager.hospital.example:9093]

scrape_configs:
  - job_name: emuwatch
    static_configs:
      - {targets: ["127.0.0.1:19101"], labels: {ward: EMU, service: ingest}}
      - {targets: ["127.0.0.1:19102"], labels: {ward: EMU, service: rpeak}}
      - {targets: ["127.0.0.1:19103"], labels: {ward: EMU, service: features}}
      - {targets: ["127.0.0.1:19104"], labels: {ward: EMU, service: predictor}}
      - {targets: ["127.0.0.1:19105"], labels: {ward: EMU, service: alerts}}
      - {targets: ["127.0.0.1:19106"], labels: {ward: EMU, service: recorder}}
      - {targets: ["127.0.0.1:19107"], labels: {ward: EMU, service: station}}

# Copy this folder and change every name and address in it. docs/operations.md lists the secrets.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: emuwatch
resources:
  - ../base
  - namespace.yaml
  - network.yaml
  - ingress.yaml
images:
  - {name: emuwatch, newName: images.hospital.example/emuwatch, newTag: 0.3.0}
configMapGenerator:
  - name: emuwatch-ward  # the copy that the migration checks
    files: [ward.toml]
  - name: emuwatch-ward-ingest  # the copy that every service then follows
    files: [ward.toml]
    options:
      disableNameSuffixHash: true
      labels: {app.kubernetes.io/component: ingest}
  - name: emuwatch-settings
    behavior: merge
    literals:
      - EMUWATCH_KAFKA=kafka-bootstrap.kafka:9093
      - EMUWATCH_KAFKA_SECURITY=SASL_SSL
      - EMUWATCH_KAFKA_CA=/etc/kafka/ca.crt
      - EMUWATCH_STATION_PROXIES=198.51.100.0/24  # the ingress controller's pods
patches:
  - path: kafka-ca.yaml
    target: {kind: Deployment|StatefulSet|Job}
  - path: pagers.yaml

# One ward of up to 64 beds. An overlay supplies the image, the broker's address, the ward
# configuration (the ConfigMaps emuwatch-ward and emuwatch-ward-ingest) and the paths to the
# amplifiers and the pagers.
# Each request is about twice what `make bench-ward` measures for one worker with all 64 beds.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
labels:
  - pairs: {app.kubernetes.io/name: emuwatch}
    includeSelectors: true
resources:
  - migrate.yaml
  - ingest.yaml
  - rpeak.yaml
  - features.yaml
  - predictor.yaml
  - alerts.yaml
  - recorder.yaml
  - station.yaml
  - network.yaml
patches:
  - path: every-pod.yaml
    target: {kind: Deployment|StatefulSet|Job}
  - path: every-service.yaml
    target: {kind: Deployment|StatefulSet}
configMapGenerator:
  - name: emuwatch-settings
    literals:
      - EMUWATCH_CONFIG=/etc/emuwatch/ward.toml
      - EMUWATCH_REPLICATION=3

# One ward on one host. Kafka and the database are reachable only inside the project's network.
# The ward file is deploy/ward/ward.toml.
# Passwords come from deploy/.env, and the pager routes' secrets from deploy/pagers.env.
# LINK_SECRET, which signs the links in pages, goes in deploy/.env: the station needs it too.
name: emuwatch

x-settings: &settings
  EMUWATCH_KAFKA: kafka:9092
  EMUWATCH_CONFIG: /etc/emuwatch/ward.toml

x-database-settings: &database-settings
  <<: *settings
  EMUWATCH_DATABASE_URL: postgresql://emuwatch:${DATABASE_PASSWORD:?set it in deploy/.env}@database/emuwatch

x-link-settings: &link-settings
  <<: *database-settings
  LINK_SECRET: ${LINK_SECRET:-}

x-container: &container
  build: ..
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment: *settings
  volumes:
    # The folder, because a mounted file stays the old one when an editor replaces it.
    # WARD_CONFIG, from earlier releases, still mounts one file.
    - &ward
      type: bind
      source: ${WARD_CONFIG:-./ward}
      target: /etc/emuwatch${WARD_CONFIG:+/ward.toml}
      read_only: true
      bind: {create_host_path: false}

x-service: &service
  <<: *container
  restart: unless-stopped
  depends_on:
    migrate: {condition: service_completed_successfully}
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9100/healthz')"]
    interval: 10s
    start_period: 5m

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes: [kafka:/var/lib/kafka/data]
    healthcheck:
      test: [CMD, bash, -c, "exec 3<>/dev/tcp/127.0.0.1/9092"]
      interval: 5s
      start_period: 2m

  database:
    image: timescale/timescaledb:2.29.2-pg16
    restart: unless-stopped
    shm_size: 1gb  # parallel queries outgrow Docker's 64 MB
    environment:
      POSTGRES_USER: emuwatch
      POSTGRES_PASSWORD: ${DATABASE_PASSWORD:?set it in deploy/.env}
      TIMESCALEDB_TELEMETRY: "off"
    volumes: [database:/var/lib/postgresql/data]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=emuwatch]
      interval: 5s
      start_period: 2m

  migrate:
    <<: *container
    command: [migrate]
    environment: *database-settings
    depends_on:
      kafka: {condition: service_healthy}
      database: {condition: service_healthy}

  ingest:
    <<: *service
    command: [run, ingest]
    volumes: [*ward, ingest:/var/spool/emuwatch]

  ingest-spare:
    <<: *service
    command: [run, ingest]
    volumes: [*ward, ingest-spare:/var/spool/emuwatch]

  rpeak:
    <<: *service
    command: [run, rpeak]

  features:
    <<: *service
    command: [run, features]

  predictor:
    <<: *service
    command: [run, predictor]

  alerts:
    <<: *service
    command: [run, alerts]
    env_file: [pagers.env]
    environment: *link-settings  # the database is for `docker compose exec alerts emuwatch doctor`

  recorder:
    <<: *service
    command: [run, recorder]
    environment: *database-settings

  station:
    <<: *service
    command: [run, station]
    environment: *link-settings
    volumes: [*ward, station:/var/spool/emuwatch]
    ports: ["127.0.0.1:8080:8080"]

  grafana-role:
    <<: *container
    command: [grafana, role]
    environment:
      <<: *database-settings
      EMUWATCH_GRAFANA_DATABASE_PASSWORD: ${GRAFANA_DATABASE_PASSWORD:?set it in deploy/.env}
    depends_on:
      migrate: {condition: service_completed_successfully}

  grafana:
    image: grafana/grafana:12.2.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?set it in deploy/.env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_MIN_REFRESH_INTERVAL: 1s
      EMUWATCH_GRAFANA_DATABASE_HOST: database:5432
      EMUWATCH_GRAFANA_DATABASE_NAME: emuwatch
      EMUWATCH_GRAFANA_DATABASE_SSLMODE: disable
      EMUWATCH_GRAFANA_DATABASE_PASSWORD: ${GRAFANA_DATABASE_PASSWORD:?set it in deploy/.env}
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards/emuwatch:ro
      - grafana:/var/lib/grafana
    ports: ["127.0.0.1:3000:3000"]
    depends_on:
      grafana-role: {condition: service_completed_successfully}

volumes:
  kafka:
  database:
  ingest:
  ingest-spare:
  station:
  grafana:

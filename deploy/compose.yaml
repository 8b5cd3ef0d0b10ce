# A simulated market and everything that watches it: docker compose -f deploy/compose.yaml up --build
# There is no authentication, so ports are published on loopback only.

x-tickwatch: &tickwatch
  build: ..
  read_only: true
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # The monitor exits until the simulator has made its topic, and `alerts` until the monitor has.
  restart: unless-stopped
  stop_grace_period: 45s
  environment:
    TICKWATCH_KAFKA__BROKER: kafka:9092
  depends_on:
    kafka:
      condition: service_healthy

services:
  kafka:
    image: apache/kafka:4.1.0
    ports: ["127.0.0.1:29092:29092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:9092,CONTROLLER://:9093,HOST://:29092
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:9092,HOST://127.0.0.1:29092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT,HOST:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_LOG_RETENTION_HOURS: "24"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 15s
      timeout: 15s
      retries: 12

  simulator:
    <<: *tickwatch
    command: [publish, --simulate, "20", --partitions, "4"]
    healthcheck:
      disable: true

  monitor:
    <<: *tickwatch
    command: [run]

  alerts:
    <<: *tickwatch
    command: [alerts, --subscriptions, /etc/tickwatch/subscriptions.toml, --metrics-port, "9478"]
    volumes: ["./subscriptions.toml:/etc/tickwatch/subscriptions.toml:ro"]

  console:
    <<: *tickwatch
    command: [console, --host, 0.0.0.0]
    ports: ["127.0.0.1:9479:9479"]
    environment:
      TICKWATCH_KAFKA__BROKER: kafka:9092
      TICKWATCH_METRICS__PORT: "9479"  # where the image's health check asks
      # The default is no secret. Set your own before you publish the port beyond loopback.
      TICKWATCH_CONSOLE_TOKEN: ${TICKWATCH_CONSOLE_TOKEN:-for-this-machine-only}

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./alertmanager:/etc/alertmanager:ro"]

  grafana:
    image: grafana/grafana:11.6.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/market.json
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  kafka:

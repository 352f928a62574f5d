# The whole system on one machine. Every published port is on loopback. See docs/deploy.md.

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging: {driver: local}

x-cds-alarm: &cds-alarm
  <<: *service
  build: ../..
  read_only: true
  tmpfs: ["/tmp"]
  cap_drop: [ALL]
  stop_grace_period: 15s
  volumes: ["./cds-alarm.toml:/etc/cds-alarm/cds-alarm.toml:ro"]
  depends_on:
    kafka: {condition: service_healthy}

x-environment: &environment
  CDS_ALARM_CONFIG: /etc/cds-alarm/cds-alarm.toml
  CDS_ALARM_BROKER: kafka:19092

services:
  monitor:
    <<: *cds-alarm
    command: [worker, --roles, monitor]
    environment: *environment

  staging:
    <<: *cds-alarm
    command: [worker, --roles, "staging,view", --redis, "redis://redis:6379"]
    environment: *environment

  notifier:
    <<: *cds-alarm
    command: [notifier, --alertmanager, "http://alertmanager:9093"]
    environment:
      <<: *environment
      # No value: taken from .env if it is there.
      CDS_ALARM_NOTIFY__WEBHOOKS:
      CDS_ALARM_NOTIFY__WEBHOOK_SECRET:

  desk:
    <<: *cds-alarm
    command: [desk, --redis, "redis://redis:6379"]
    environment:
      <<: *environment
      CDS_ALARM_DESK__TOKENS: ${CDS_ALARM_DESK__TOKENS:?copy .env.example to .env and put a token in it}
    ports: ["127.0.0.1:8080:8080"]

  kafka:
    <<: *service
    image: apache/kafka:4.1.1
    environment:
      CLUSTER_ID: Y2RzLWFsYXJtLWtyYWZ0MQ
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:19093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://0.0.0.0:19092,OUTSIDE://0.0.0.0:9092,CONTROLLER://kafka:19093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # A topic made by an early producer would have the wrong partitions and retention.
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_NUM_PARTITIONS: "4"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    stop_grace_period: 60s
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]
      interval: 15s
      timeout: 15s
      start_period: 60s

  redis:
    <<: *service
    image: redis:7.2-alpine
    # Nothing is saved: the view is rebuilt from Kafka.
    command: [redis-server, --bind, 0.0.0.0, --port, "6379", --save, ""]
    healthcheck:
      test: [CMD, redis-cli, -p, "6379", ping]

  prometheus:
    <<: *service
    image: prom/prometheus:v3.5.0
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=0.0.0.0:9090
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/rules.yml:/etc/prometheus/rules.yml:ro
      - prometheus:/prometheus

  alertmanager:
    <<: *service
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --web.listen-address=0.0.0.0:9093
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager

volumes:
  kafka:
  prometheus:
  alertmanager:

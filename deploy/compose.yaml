# A trial on one machine: simulated ticks -> Kafka -> intertick -> Prometheus -> Grafana.
#
#   docker compose up --build -d     # then open http://127.0.0.1:3000
#   docker compose down              # forgets the topics, so that the next `up` starts afresh
#
# Nothing here has a password or a replica, so every port is published on loopback only.

x-intertick: &intertick
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    INTERTICK_BROKERS: kafka:19092
    INTERTICK_HEARTBEAT: 1s
  volumes:
    - data:/data
    - cache:/cache
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  kafka:
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:${KAFKA_PORT}:9092"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:${KAFKA_PORT}
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /tmp/topics
      KAFKA_NUM_PARTITIONS: "5"  # the fewest that give each simulated symbol its own
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    healthcheck:
      test: [CMD, bash, -c, "</dev/tcp/127.0.0.1/19092"]
      interval: 3s
      start_period: 2m

  # Writes ticks.csv and models.json, and leaves the worker's kernels in the cache.
  demo:
    <<: *intertick
    command: [demo, -o, /data]

  worker:
    <<: *intertick
    command: [serve, -m, /data/models.json, --input, ticks, --output, forecasts]
    depends_on:
      kafka: { condition: service_healthy }
      demo: { condition: service_completed_successfully }
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - import urllib.request as u; u.build_opener(u.ProxyHandler({})).open("http://127.0.0.1:9464/readyz")
      interval: 5s
      timeout: 5s
      start_period: 5m
    restart: on-failure
    stop_grace_period: 30s

  feed:
    <<: *intertick
    command: [feed, /data/ticks.csv, --topic, ticks, --speed, "${FEED_SPEED}", --max-pause, "5"]
    depends_on:
      worker: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:${PROMETHEUS_PORT}:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro

  grafana:
    image: grafana/grafana:12.2.0
    ports: ["127.0.0.1:${GRAFANA_PORT}:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_AUTH_BASIC_ENABLED: "false"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/intertick.json
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/prometheus.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/intertick.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/intertick.json:ro

volumes:
  data:
  cache:

# The API, a worker, Redis and Prometheus on one machine. docs/guides/deploying.md shows how to
# make the .env file that holds the four secrets.
name: rfq-quoter

x-rfq: &rfq
  build: .
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  # Longer than RFQ_DRAIN_SECONDS, which is 20.
  stop_grace_period: 30s
  depends_on:
    redis:
      condition: service_healthy

# Settings that the API and the workers share: add RFQ_SCHEDULE or a guard here.
x-settings: &settings
  RFQ_REDIS_URL: redis://redis:6379/0
  RFQ_REDIS_PASSWORD: ${REDIS_PASSWORD:?set it in .env}

services:
  api:
    <<: *rfq
    command: [serve]
    environment:
      <<: *settings
      RFQ_WORKERS: "2"
      RFQ_API_KEYS: >-
        quoter:quote:${QUOTE_KEY:?set it in .env},
        reader:read:${READ_KEY:?set it in .env},
        admin:admin:${ADMIN_KEY:?set it in .env}
    ports: ["127.0.0.1:8000:8000"]

  worker:
    <<: *rfq
    command: [worker]
    environment: *settings
    # A worker has no port. The API reports on it.
    healthcheck:
      disable: true

  redis:
    image: redis:7.2
    restart: unless-stopped
    command: [redis-server, /etc/redis/redis.conf, --requirepass, "${REDIS_PASSWORD:?}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?}
    volumes:
      - ./deploy/redis/redis.conf:/etc/redis/redis.conf:ro
      - redis-data:/data
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 2s
      retries: 30

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus-data:/prometheus
    secrets: [rfq_read_key]
    ports: ["127.0.0.1:9090:9090"]

secrets:
  rfq_read_key:
    environment: READ_KEY

volumes:
  redis-data:
  prometheus-data:

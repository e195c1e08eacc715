# Nightly runs on one machine: Prefect with PostgreSQL, a Dask scheduler and its workers.
#
#   export STUDY=/srv/my-study STUDY_OWNER="$(id -u):$(id -g)" TIMEZONE=America/Chicago
#   export DATABASE_PASSWORD=... PREFECT_PASSWORD=...    # each from `openssl rand -hex 24`; keep them
#   docker compose -f infra/compose.yaml up --build --detach
#
# The only published port is Prefect's page, http://127.0.0.1:4200. Sign in with breathtalk:<PREFECT_PASSWORD>.

x-breathtalk: &breathtalk
  image: breathtalk
  pull_policy: never
  init: true
  restart: unless-stopped
  user: "${STUDY_OWNER:?give the uid:gid that owns the study}"

x-study: &study
  - "${STUDY:?give the absolute path of the study}:/study"

services:
  database:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: "${DATABASE_PASSWORD:?choose a password}"
    volumes:
      - database:/var/lib/postgresql/data
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, prefect]
      interval: 5s
      retries: 20

  prefect:
    <<: *breathtalk
    build:
      context: ..
      dockerfile: infra/Dockerfile
    command: [prefect, server, start, --host, 0.0.0.0]
    environment:
      PREFECT_SERVER_DATABASE_CONNECTION_URL: "postgresql+asyncpg://prefect:${DATABASE_PASSWORD:?choose a password}@database/prefect"
      PREFECT_SERVER_API_AUTH_STRING: "breathtalk:${PREFECT_PASSWORD:?choose a password}"
      PREFECT_SERVER_UI_API_URL: http://127.0.0.1:4200/api
      PREFECT_SERVER_UI_STATIC_DIRECTORY: /tmp/ui
    ports:
      - "127.0.0.1:4200:4200"
    networks: [database, default]
    depends_on:
      database: {condition: service_healthy}
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:4200/api/health')"]
      interval: 5s
      retries: 40

  scheduler:
    <<: *breathtalk
    command: [dask, scheduler, --no-dashboard]
    depends_on: [prefect]

  worker:
    <<: *breathtalk
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, "0", --no-dashboard]
    volumes: *study
    depends_on: [scheduler]
    deploy:
      replicas: ${WORKERS:-2}

  schedule:
    <<: *breathtalk
    command:
      - breathtalk
      - schedule
      - /study
      - "--cron=${CRON:-0 2 * * *}"
      - "--timezone=${TIMEZONE:?give the time zone of the schedule}"
      - --scheduler=tcp://scheduler:8786
    environment:
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: "breathtalk:${PREFECT_PASSWORD:?choose a password}"
    volumes: *study
    depends_on:
      prefect: {condition: service_healthy}
      scheduler: {condition: service_started}

networks:
  database:
    internal: true

volumes:
  database: {}

# `docker compose up --build`, and then open http://127.0.0.1:8080.
# `docker compose down --volumes` removes it all, with what was learned.
services:
  broker:
    image: ${DIFFLMS_BROKER_IMAGE:-eclipse-mosquitto:2}
    command: [mosquitto, -c, /mosquitto/config/mosquitto.conf]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
    restart: unless-stopped

  gateway:
    image: ${DIFFLMS_IMAGE:-difflms}-gateway
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
      target: orchestrator
      args:
        BASE: ${DIFFLMS_BASE:-python:3.13-slim}
        DIFFLMS_BUILD: ${DIFFLMS_BUILD:-optional}
    pull_policy: never
    command: [gateway, /dust.toml, --out=/results, "--dashboard=0.0.0.0:8080"]
    environment:
      DIFFLMS_MQTT: mqtt://broker
    ports:
      - 127.0.0.1:${DIFFLMS_PORT:-8080}:8080
    volumes:
      - ./scenario.toml:/dust.toml:ro
      - results:/results
    cap_drop: [ALL]
    restart: unless-stopped

  sensors:
    image: ${DIFFLMS_IMAGE:-difflms}-gateway
    pull_policy: never
    entrypoint: [python, /sensors.py, broker]
    init: true
    volumes:
      - ./sensors.py:/sensors.py:ro
    healthcheck:
      disable: true
    cap_drop: [ALL]
    depends_on: [gateway]

  # Shows one sensor's answers in the log.
  answers:
    image: ${DIFFLMS_BROKER_IMAGE:-eclipse-mosquitto:2}
    command: [mosquitto_sub, -h, broker, -t, calibrated/dust-1]
    init: true
    depends_on: [broker]
    restart: unless-stopped

volumes:
  results:

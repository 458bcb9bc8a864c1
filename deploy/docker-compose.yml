# Written by `difflms compose`. To change it, change the scenario and write it again.
services:
  keys:
    image: ${DIFFLMS_IMAGE:-difflms}-node:0.1.0
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      target: node
      args:
        BASE: ${DIFFLMS_BASE:-python:3.13-slim}
    user: 0:0
    network_mode: none
    healthcheck:
      disable: true
    entrypoint:
    - python
    - -m
    - difflms.node.provision
    command:
    - ${DIFFLMS_USER:-10001:10001}
    - /keys
    - /results
    - '["s1", "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "s12"]'
    volumes:
    - ./keys:/keys
    - ./results:/results
  orchestrator:
    image: ${DIFFLMS_IMAGE:-difflms}-orchestrator:0.1.0
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      target: orchestrator
      args:
        BASE: ${DIFFLMS_BASE:-python:3.13-slim}
    command:
    - serve
    - /deployment/scenario.toml
    - --listen=tcp://*:7700
    - --keys=/keys
    - --out=/results
    - --archive
    - --dashboard=0.0.0.0:8080
    ports:
    - 127.0.0.1:${DIFFLMS_PORT:-8080}:8080
    cap_drop:
    - ALL
    volumes:
    - ./scenario.toml:/deployment/scenario.toml:ro
    - ./keys/orchestrator:/keys:ro
    - ./results:/results
    user: ${DIFFLMS_USER:-10001:10001}
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure
  node-s1:
    image: ${DIFFLMS_IMAGE:-difflms}-node:0.1.0
    environment:
      DIFFLMS_ID: s1
      DIFFLMS_ORCHESTRATOR: tcp://orchestrator:7700
    cap_drop:
    - ALL
    volumes:
    - ./keys/s1:/keys:ro
    user: ${DIFFLMS_USER:-10001:10001}
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure
  node-s2:
    image: ${DIFFLMS_IMAGE:-difflms}-node:0.1.0
    environment:
      DIFFLMS_ID: s2
      DIFFLMS_ORCHESTRATOR: tcp://orchestrator:7700
    cap_drop:
    - ALL
    volumes:
    - ./keys/s2:/keys:ro
    user: ${DIFFLMS_USER:-10001:10001}
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure
  node-s3:
    image: ${DIFFLMS_IMAGE:-difflms}-node:0.1.0
    environment:
      DIFFLMS_ID: s3
      DIFFLMS_ORCHESTRATOR: tcp://orchestrator:7700
    cap_drop:
    - ALL
    volumes:
    - ./keys/s3:/keys:ro
    user: ${DIFFLMS_USER:-10001:10001}
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure
  node-s4:
    image: ${DIFFLMS_IMAGE:-difflms}-node:0.1.0
    environment:
      DIFFLMS_ID: s4
      DIFFLMS_ORCHESTRATOR: tcp://orchestrator:7700
    cap_drop:
    - ALL
    volumes:
    - ./keys/s4:/keys:ro
    user: ${DIFFLMS_USER:-10001:10001}
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure
  node-s5:
    image: ${DIFFLMS_IMAGE:-difflms}-node:0.1.0
    environment:
      DIFFLMS_ID: s5
      DIFFLMS_ORCHESTRATOR: tcp://orchestrator:7700
    cap_drop:
    - ALL
    volumes:
    - ./keys/s5:/keys:ro
    user: ${DIFFLMS_USER:-10001:10001}
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure
  node-s6:
    image: ${DIFFLMS_IMAGE:-difflms}-node:0.1.0
    environment:
      DIFFLMS_ID: s6
      DIFFLMS_ORCHESTRATOR: tcp://orchestrator:7700
    cap_drop:
    - ALL
    volumes:
    - ./keys/s6:/keys:ro
    user: ${DIFFLMS_USER:-10001:10001}
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure
  node-s7:
    image: ${DIFFLMS_IMAGE:-difflms}-node:0.1.0
    environment:
      DIFFLMS_ID: s7
      DIFFLMS_ORCHESTRATOR: tcp://orchestrator:7700
    cap_drop:
    - ALL
    volumes:
    - ./keys/s7:/keys:ro
    user: ${DIFFLMS_USER:-10001:10001}
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure
  node-s8:
    image: ${DIFFLMS_IMAGE:-difflms}-node:0.1.0
    environment:
      DIFFLMS_ID: s8
      DIFFLMS_ORCHESTRATOR: tcp://orchestrator:7700
    cap_drop:
    - ALL
    volumes:
    - ./keys/s8:/keys:ro
    user: ${DIFFLMS_USER:-10001:10001}
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure
  node-s9:
    image: ${DIFFLMS_IMAGE:-difflms}-node:0.1.0
    environment:
      DIFFLMS_ID: s9
      DIFFLMS_ORCHESTRATOR: tcp://orchestrator:7700
    cap_drop:
    - ALL
    volumes:
    - ./keys/s9:/keys:ro
    user: ${DIFFLMS_USER:-10001:10001}
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure
  node-s10:
    image: ${DIFFLMS_IMAGE:-difflms}-node:0.1.0
    environment:
      DIFFLMS_ID: s10
      DIFFLMS_ORCHESTRATOR: tcp://orchestrator:7700
    cap_drop:
    - ALL
    volumes:
    - ./keys/s10:/keys:ro
    user: ${DIFFLMS_USER:-10001:10001}
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure
  node-s11:
    image: ${DIFFLMS_IMAGE:-difflms}-node:0.1.0
    environment:
      DIFFLMS_ID: s11
      DIFFLMS_ORCHESTRATOR: tcp://orchestrator:7700
    cap_drop:
    - ALL
    volumes:
    - ./keys/s11:/keys:ro
    user: ${DIFFLMS_USER:-10001:10001}
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure
  node-s12:
    image: ${DIFFLMS_IMAGE:-difflms}-node:0.1.0
    environment:
      DIFFLMS_ID: s12
      DIFFLMS_ORCHESTRATOR: tcp://orchestrator:7700
    cap_drop:
    - ALL
    volumes:
    - ./keys/s12:/keys:ro
    user: ${DIFFLMS_USER:-10001:10001}
    depends_on:
      keys:
        condition: service_completed_successfully
    restart: on-failure

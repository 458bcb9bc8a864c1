#!/bin/sh
# One node between two MQTT topics: node.sh ID ADDRESS KEYS
# Publish {"raw": 1.2, "reference": 3.4} to sensors/ID. Without "reference" it is only predicted.
set -eu
broker="-h ${MQTT_HOST:-127.0.0.1} -p ${MQTT_PORT:-1883} -q 1"
mosquitto_sub $broker -t "sensors/$1" |
  difflms-node --id "$1" --orchestrator "$2" --keys "$3" --input - --output - |
  mosquitto_pub $broker -t "calibrated/$1" -l

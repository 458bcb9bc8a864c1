#!/bin/sh
# Two programs, each with a node inside, and an orchestrator. It ends when their samples do.
set -eu
here=$(dirname "$0")
address=tcp://127.0.0.1:${PORT:-7700}
difflms keys "$here/scenario.toml" --out keys
python "$here/sensor.py" left "$address" keys/left &
python "$here/sensor.py" right "$address" keys/right &
difflms serve "$here/scenario.toml" --listen "$address" --keys keys/orchestrator --out embedded
wait

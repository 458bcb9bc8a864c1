#!/bin/sh
# Writes calibration/estimates.csv, and a calibrated value for every reading in predictions.csv.
set -eu
difflms run "$(dirname "$0")/scenario.toml" --out calibration --predictions predictions.csv

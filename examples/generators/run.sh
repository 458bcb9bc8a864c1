#!/bin/sh
# LMS against sign-error LMS, on a tapped delay line and under impulsive noise.
set -eu
scenario="$(dirname "$0")/scenario.toml"
for generator in delay_line impulsive; do
  difflms compare "$scenario" --set "data.generator=generators.py:$generator" \
    --vary algorithm.update=lms,sign-error --runs 25 --out "$generator"
done

"""`python -m benchmarks [PART...]` prints each part's figures."""

import os
import platform
import sys

from benchmarks import dashboard, faults, footprint, simulator, speed

PARTS = {
    "live": speed.live,
    "wide": speed.wide,
    "disropt": speed.disropt,
    "real-time": speed.real_time,
    "scale": speed.scale,
    "daemon": footprint.daemon,
    "packed": footprint.packed,
    "soak": footprint.soak,
    "short-soak": footprint.short_soak,
    "tables": footprint.tables,
    "simulator": simulator.speed,
    "large": simulator.large,
    "loss": faults.loss,
    "crash": faults.crash,
    "outage": faults.outage,
    "dashboard": dashboard.cost,
    "long-run": dashboard.long_run,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PARTS):
        sys.exit(f"unknown part(s) {', '.join(unknown)}; choose from {', '.join(PARTS)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in names or PARTS:
        print(f"\n## {name}", flush=True)
        PARTS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])

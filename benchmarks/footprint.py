"""Memory and idle processor time."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.harness import busy_seconds, megabytes, ring, started, status_of, summary_of
from benchmarks.learners import LEARNED, sensor


def _daemons(name: str, scenario: dict[str, Any], *options: object) -> None:
    with started("run", scenario, *options) as (process, out):
        status_of(out)
        time.sleep(2)
        nodes = process.children(recursive=True)
        before = [busy_seconds([node]) for node in nodes]
        time.sleep(5)
        busy = max(busy_seconds([n]) - b for n, b in zip(nodes, before, strict=True)) / 5
        largest = max(nodes, key=megabytes)
        memory = largest.memory_info()
        own = (memory.rss - getattr(memory, "shared", 0)) / 1e6
        print(
            f"{name}: at most {memory.rss / 1e6:.1f} MB, {own:.1f} MB without the libraries' "
            f"files, and {busy:.2%} of a core"
        )


def daemon() -> None:
    """Simulated data needs numpy's random generators, which a sensor's daemon never loads."""
    with sensor() as scenario:
        _daemons("rls, on a file", scenario, "--rate", 100)
    _daemons("rls, learned, simulated", ring(dimension=4), "--rounds", "endless", *LEARNED)
    _daemons("idle, simulated", ring(dimension=4), "--rounds", "endless", "--rate", 0.01)


def peak(process: psutil.Popen) -> float:
    """The largest total over the process and its children, until it ends."""
    most = 0.0
    while process.poll() is None:
        most = max(most, sum(map(megabytes, [process, *process.children(recursive=True)])))
        time.sleep(0.05)
    return most


def soak(scenario: str | dict[str, Any] = "validation-15", processes: int = 1) -> None:
    options = "--rounds", "endless", "--set", "algorithm.mu=0.03", "--processes", processes
    with started("run", scenario, *options) as (process, out):
        for goal in (20_000, 50_000, 100_000, 150_000, 200_000):
            while status_of(out)["round"] < goal:
                time.sleep(5)
            nodes = ", ".join(f"{megabytes(node):.1f}" for node in process.children(recursive=True))
            print(
                f"round {goal:,}: orchestrator {megabytes(process):.1f} MB, daemons {nodes} MB",
                flush=True,
            )


def short_soak() -> None:
    soak(ring(2, clusters=1), processes=2)


def tables() -> None:
    for rows in (200_000, 2_000_000):
        with tempfile.TemporaryDirectory() as folder:
            values = np.random.default_rng(0).random((rows, 4))
            np.savetxt(Path(folder, "n1.csv"), values, "%.4f", ",", header="a,b,c,d", comments="")
            data = {
                "kind": "table",
                "file": f"{folder}/{{node}}.csv",
                "inputs": list("abc"),
                "output": "d",
            }
            scenario = {
                "algorithm": {"mu": 0.1},
                "network": {"nodes": [{"id": "n1"}]},
                "data": data,
            }
            began = time.perf_counter()
            with started("run", scenario, "--rounds", 1000) as (process, out):
                most = peak(process)
                summary_of(process, out)
            print(f"{rows:,} rows: {time.perf_counter() - began:.1f} s, {most:.0f} MB in total")

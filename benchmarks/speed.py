"""The live network's speed: beside the floor and the peers, in real time, and at scale."""

import shutil
import sys
import time
from functools import partial
from pathlib import Path

from benchmarks import contenders
from benchmarks.harness import (
    alternate,
    busy_seconds,
    measure,
    output_of,
    ring,
    started,
    status_of,
)


def _product(rounds: int, dimension: int = 2, size: int = 15) -> float:
    scenario = ring(size, dimension, clusters=max(1, size // 5))
    summary = measure("run", scenario, "--rounds", rounds)
    assert summary["exact"]
    return summary["rounds_per_second"]


def _compare(rounds: int, dimension: int, turns: int) -> None:
    rate = partial(contenders.rate, dimension=dimension)
    alternate(
        {
            "difflms": partial(_product, rounds, dimension),
            "floor with CURVE": partial(rate, contenders.floor, rounds, curve=True),
            "floor, plain": partial(rate, contenders.floor, rounds),
            "baseline with CURVE": partial(rate, contenders.baseline, rounds // 3, curve=True),
            "baseline, plain": partial(rate, contenders.baseline, rounds // 3),
        },
        "rounds/s",
        turns,
    )
    payload = 60 * (contenders.HEADER_BYTES + 8 * dimension)
    print(f"bytes per round: {payload:,} in messages, {_on_the_wire(dimension):,.0f} on loopback")


def _on_the_wire(dimension: int) -> float:
    """With encryption, TCP/IP headers, acknowledgements, heartbeats and telemetry."""
    counter = Path("/sys/class/net/lo/statistics/tx_bytes")
    with started("run", ring(dimension=dimension), "--rounds", "endless") as (_, out):
        marks = []
        for _ in range(2):
            marks.append((status_of(out)["round"], int(counter.read_text())))
            time.sleep(8)
    return (marks[1][1] - marks[0][1]) / (marks[1][0] - marks[0][0])


def live() -> None:
    _compare(1500, 2, turns=5)


def wide() -> None:
    _compare(450, 1000, turns=3)


def disropt() -> None:
    if not shutil.which("mpirun"):
        print("skipped: it needs Open MPI")
        return

    def theirs(size: int, rounds: int) -> float:
        launch = "mpirun", "--allow-run-as-root", "--oversubscribe", "-n", size
        return float(output_of(*launch, sys.executable, "-m", "benchmarks.contenders", rounds))

    for size, rounds in ((2, 8000), (15, 1000)):
        ours = partial(_product, rounds, size=size)
        alternate(
            {f"difflms, {size} nodes": ours, "DISROPT": partial(theirs, size, rounds)},
            "rounds/s",
            3,
        )


def real_time() -> None:
    def product(rate: int) -> float:
        summary = measure("run", ring(), "--rate", rate, "--rounds", 10 * rate)
        print(
            f"  {rate} Hz, sample to estimate: {summary['latency_median_ms']} ms median, "
            f"{summary['latency_p99_ms']} ms p99"
        )
        return 100 * summary["missed_deadlines"] / (15 * 10 * rate)

    def floor(rate: int) -> float:
        contenders.rate(clocked := contenders.ClockedFloor(rate), 10 * rate, curve=True)
        return 100 * clocked.missed.value / (15 * 10 * rate)

    alternate(
        {
            "difflms at 100 Hz": partial(product, 100),
            "floor with CURVE at 100 Hz": partial(floor, 100),
            "difflms at 50 Hz": partial(product, 50),
        },
        "% of deadlines missed",
        ratios=False,
    )


def scale() -> None:
    def cost(size: int) -> float:
        with started("run", ring(size), "--rounds", "endless") as (process, out):
            status_of(out)
            time.sleep(3)
            marks = []
            for pause in (15, 0):
                rounds = sum(node["round"] for node in status_of(out)["nodes"])
                marks.append((time.perf_counter(), rounds, busy_seconds([process])))
                time.sleep(pause)
            assert status_of(out)["exact"]
        seconds, rounds, busy = (after - before for before, after in zip(*marks, strict=True))
        print(
            f"  {size} nodes: {rounds / size / seconds:.1f} rounds/s, "
            f"orchestrator at {busy / seconds:.1%} of a core"
        )
        return 1e6 * seconds / rounds

    alternate(
        {"1,200 nodes": partial(cost, 1200), "120 nodes": partial(cost, 120)},
        "µs per node and round",
        3,
    )

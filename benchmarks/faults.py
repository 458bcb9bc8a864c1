"""Learning through loss and crashes, on validation-15 with μ = 0.03 at 50 Hz."""

import re
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import BIN, output_of, started, status_of, summary_of

SETTINGS = "--set", "algorithm.mu=0.03", "--rate", 50
THEORY_DB = -39.027361
VICTIMS = ("n1", "n2", "n4", "n7", "n9")


def _curve(out: Path) -> np.ndarray:
    """Rows of round, MSD and nodes covered."""
    table = np.genfromtxt(out / "curve.csv", delimiter=",", names=True)
    return np.column_stack([table["round"], table["msd"], table["nodes"]])


def _decibels(rows: np.ndarray) -> float:
    return 10 * np.log10(rows[:, 1].mean())


def loss() -> None:
    options = *SETTINGS, "--rounds", 4500, "--set", "runtime.loss=0.2"
    with started("run", "validation-15", *options) as (process, out):
        summary_of(process, out)
        level = _decibels(_curve(out)[500:])
    print(f"20% loss, rounds 500 to 4,500: {level:.2f} dB, {level - THEORY_DB:+.2f} dB from theory")


def crash() -> None:
    for fault in (signal.SIGKILL, signal.SIGSTOP):
        with tempfile.TemporaryDirectory() as folder:
            output_of(BIN / "difflms", "keys", "validation-15", "--out", folder)
            options = *SETTINGS, "--rounds", "endless", "--keys", folder, "--listen", "127.0.0.1:0"
            with started("serve", "validation-15", *options) as (process, out):
                _disturb(fault, folder, out)
                summary_of(process, out)


def _disturb(fault: signal.Signals, folder: str, out: Path) -> None:
    while not (found := re.search(r"tcp://\S+", (out.parent / "log").read_text())):
        time.sleep(0.1)

    def start(id: str) -> subprocess.Popen[bytes]:
        words = ["--id", id, "--orchestrator", found[0], "--keys", folder, "--state-dir", folder]
        return subprocess.Popen([BIN / "difflms-node", *words], stderr=subprocess.DEVNULL)

    def wait(condition) -> dict:
        while not condition(status := status_of(out)):
            time.sleep(0.02)
        return status

    nodes = {f"n{k}": start(f"n{k}") for k in range(1, 16)}
    try:
        wait(lambda status: status["round"] > 500)
        for id in VICTIMS:
            nodes[id].send_signal(fault)
        began = time.perf_counter()
        wait(lambda status: status["counts"]["lost"] == len(VICTIMS))
        noticed = time.perf_counter() - began
        time.sleep(5)
        rate = status_of(out)["rate"]
        for id in VICTIMS:
            if fault == signal.SIGKILL:
                nodes[id].wait()
                nodes[id] = start(id)
            else:
                nodes[id].send_signal(signal.SIGCONT)
        back = wait(lambda status: status["counts"]["running"] == 15)["round"]
        wait(lambda status: status["round"] > back + 700)
    finally:
        output_of(BIN / "difflms", "stop", out)
        for node in nodes.values():
            node.send_signal(signal.SIGCONT)
            node.wait()
    curve = _curve(out)
    first = int(curve[curve[:, 2] < 15][-1, 0]) + 1
    # One run's MSD wanders by over 1 dB, so the yardstick is the same run undisturbed.
    options = *SETTINGS[:2], "--runs", 1, "--rounds", first + 200
    with started("simulate", "validation-15", *options) as (process, calm):
        summary_of(process, calm)
        excess = _decibels(curve[first + 150 : first + 200]) - _decibels(_curve(calm)[-51:-1])
    print(
        f"{fault.name}: lost after {noticed:.2f} s, the rest at {rate:.1f} Hz; rounds 150 to 200 "
        f"after the return are {excess:+.2f} dB from the undisturbed run"
    )

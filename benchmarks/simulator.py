"""The simulator's and the theory's speed. Rates are node updates per second."""

import time
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.footprint import peak
from benchmarks.harness import BEIJING, BIN, alternate, measure, released, ring, started, summary_of

_UPDATES_PER_RUN = 120 * 8000


def _seconds(folder: Path, scenario: object, *options: object) -> float:
    """Of one whole `simulate` command, from this folder of commands."""
    return measure("simulate", str(scenario), *options, folder_of_commands=folder)["seconds"]


def _command(folder: Path, runs: int, workers: int = 1) -> float:
    seconds = _seconds(folder, "localization-120", "--runs", runs, "--workers", workers)
    return runs * _UPDATES_PER_RUN / seconds / 1e6


def _drawing(runs: int) -> float:
    """Three normal variates for each update, into one buffer that stays in the cache."""
    generator, buffer = np.random.Generator(np.random.SFC64(0)), np.empty(3 * 8000)
    began = time.perf_counter()
    for _ in range(runs * 120):
        generator.standard_normal(out=buffer)
    return runs * _UPDATES_PER_RUN / (time.perf_counter() - began) / 1e6


def _padasip() -> float:
    import padasip

    x = np.random.default_rng(0).standard_normal((200_000, 2))
    began = time.perf_counter()
    padasip.filters.FilterLMS(n=2, mu=0.1).run(x.sum(axis=1), x)
    return len(x) / (time.perf_counter() - began) / 1e6


def speed() -> None:
    print("localization-120, 200 runs, one worker")
    contenders = {
        "difflms": partial(_command, BIN, 200),
        "released": partial(_command, released(), 200),
        "drawing only": partial(_drawing, 50),
    }
    alternate(contenders, "million updates/s", 3)


def recorded() -> None:
    if not BEIJING.exists():
        print("skipped: it needs the Beijing data in ../shared/data")
        return
    print("the whole Beijing data, with LMS")
    folders = {"difflms": BIN, "released": released()}
    alternate({name: partial(_seconds, f, BEIJING) for name, f in folders.items()}, "s", 3)


def floor() -> None:
    contenders = {
        "one worker": partial(_command, BIN, 200),
        "drawing only": partial(_drawing, 50),
        "two workers": partial(_command, BIN, 200, 2),
        "padasip": _padasip,
    }
    alternate(contenders, "million updates/s", 3)


def large() -> None:
    for name, *command in (
        ("theory of localization-120", "theory", "localization-120"),
        ("10,000 nodes, 1,000 rounds", "simulate", ring(10_000), "--runs", 1),
    ):
        began = time.perf_counter()
        with started(*command) as (process, out):
            most = peak(process)
            summary_of(process, out)
        print(f"{name}: {time.perf_counter() - began:.1f} s, {most:.0f} MB")

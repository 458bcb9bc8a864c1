"""The simulator's and the theory's speed. Rates are node updates per second."""

import time
from functools import partial

import numpy as np

from benchmarks.footprint import peak
from benchmarks.harness import alternate, measure, ring, started, summary_of

UPDATES = 200 * 120 * 8000


def _command(workers: int) -> float:
    seconds = measure("simulate", "localization-120", "--runs", 200, "--workers", workers)[
        "seconds"
    ]
    return UPDATES / seconds / 1e6


def _drawing(bits: np.random.BitGenerator) -> float:
    """Three normal variates for each update, into one buffer that stays in the cache."""
    generator, buffer = np.random.Generator(bits), np.empty(3 * 8000)
    began = time.perf_counter()
    for _ in range(UPDATES // 8000):
        generator.standard_normal(out=buffer)
    return UPDATES / (time.perf_counter() - began) / 1e6


def _padasip() -> float:
    import padasip

    x = np.random.default_rng(0).standard_normal((200_000, 2))
    began = time.perf_counter()
    padasip.filters.FilterLMS(n=2, mu=0.1).run(x.sum(axis=1), x)
    return len(x) / (time.perf_counter() - began) / 1e6


def speed() -> None:
    alternate(
        {
            "one worker": partial(_command, 1),
            "two workers": partial(_command, 2),
            "drawing only, SFC64 as difflms uses": partial(_drawing, np.random.SFC64(0)),
            "drawing only, numpy's default": partial(_drawing, np.random.PCG64(0)),
            "padasip": _padasip,
        },
        "million updates/s",
        3,
    )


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

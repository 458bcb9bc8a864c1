"""The second process that draws a command's curve."""

import os
import sys

import psutil
import pytest

from difflms.orchestrator.dashboard import painter, plots

RUNS = [
    ["a", "simulation", {"round": [0, 1, 2], "msd_db": {"network": [0, None, -9], "clusters": []}}]
]


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(os, "cpu_count", lambda: 2)


@pytest.mark.slow
def test_the_other_process_draws_the_same_picture(tmp_path, monkeypatch):
    plots.plot_curves(RUNS, None, None, tmp_path / "here.png")
    monkeypatch.delattr(plots, "plot_curves")
    with painter.getting_ready():
        painter.plot_curves(RUNS, None, None, tmp_path / "there.png")
    assert (tmp_path / "there.png").read_bytes() == (tmp_path / "here.png").read_bytes()


def test_the_curve_is_drawn_even_if_the_other_process_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", "false")
    with painter.getting_ready():
        painter.plot_curves(RUNS, None, None, tmp_path / "msd.png")
    assert (tmp_path / "msd.png").read_bytes().startswith(b"\x89PNG")


def test_a_command_that_fails_leaves_no_process_behind():
    before = set(psutil.Process().children())
    with pytest.raises(KeyError), painter.getting_ready():
        raise KeyError
    assert set(psutil.Process().children()) <= before

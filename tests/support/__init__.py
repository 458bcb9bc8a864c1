"""What the tests share: places, commands, waiting, and reading an output folder."""

import csv
import importlib
import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from collections import deque
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np
import pytest

from support import warm

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
BIN = Path(sys.executable).parent
REFERENCE = ROOT / "tests" / "reference"
CASES = ("uniform", "explicit-weights", "gaps-normalized")

_claims = deque(maxlen=50)


def missing(reason):
    """Skip on a user's machine, but never in CI."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason, allow_module_level=True)


def slow(*values):
    """A case of a parametrized test that is left to `make test-slow`."""
    return pytest.param(*values, marks=pytest.mark.slow)


def tool(name):
    return shutil.which(name) or shutil.which(name, path="/usr/sbin") or missing(f"needs {name}")


def library(name):
    """A module that some platforms cannot install."""
    try:
        return importlib.import_module(name)
    except ModuleNotFoundError:
        return missing(f"needs {name}")


def real_data(name):
    """Other people's data is no part of a clone, so even CI may lack all of it, but not some."""
    path, reason = SHARED / "data" / name, f"needs other people's data in ../shared/data/{name}"
    if not SHARED.exists():
        pytest.skip(reason)
    return path if path.exists() else missing(reason)


def command(*words, code=0, program="difflms", input="", **options):
    """Run a command to its end. It starts at once, unless there are options besides `cwd`."""
    words = [BIN / program, *map(str, words)]
    with TemporaryFile("w+") as given, TemporaryFile("w+") as out, TemporaryFile("w+") as err:
        given.write(input)
        given.seek(0)
        process = warm.start(words, **{"stdin": given, "stdout": out, "stderr": err} | options)
        try:
            process.wait(600)
        finally:
            process.kill()
        for file in (out, err):
            file.seek(0)
        done = subprocess.CompletedProcess(words, process.returncode, out.read(), err.read())
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == code, done.stdout + done.stderr
    return done


def wait_for(condition, seconds=60):
    began = time.monotonic()
    while not (found := condition()):
        waited = time.monotonic() - began
        assert waited < seconds, "the condition never held"
        time.sleep(min(0.05 + waited / 30, 0.25))  # asking often would slow a busy machine further
    return found


def free_port():
    """A TCP port that stays free, also while it is not listened on.

    It lies below those that the kernel hands out, and holding the UDP port of the same number
    keeps other test processes off it.
    """
    while True:
        port = 20_000 + secrets.randbelow(12_000)
        claim = socket.socket(type=socket.SOCK_DGRAM)
        with suppress(OSError), socket.socket() as probe:
            claim.bind(("127.0.0.1", port))
            probe.bind(("127.0.0.1", port))
            _claims.append(claim)
            return port


def fetch(url, **options):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with opener.open(urllib.request.Request(url, **options), timeout=30) as response:
        return response.read().decode()


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def column(folder, name):
    return np.array([float(row[name] or "nan") for row in rows(folder / "curve.csv")])


def estimates(path):
    table = rows(path / "estimates.csv" if path.is_dir() else path)
    return np.array([[float(v) for k, v in row.items() if k[0] == "w"] for row in table])


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def events(folder):
    lines = (folder / "events.jsonl").read_text().splitlines()
    return [(event["event"], event["node"]) for event in map(json.loads, lines)]


def close(actual, expected, tolerance=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def line_scenario(ids="abc", **changes):
    """Gaussian nodes in a row, in one cluster."""
    return {
        "rounds": 200,
        "algorithm": {"mu": 0.05, "tau": 0.1},
        "network": {
            "nodes": [{"id": id} for id in ids],
            "edges": [[ids[i], ids[i + 1]] for i in range(len(ids) - 1)],
        },
        "truth": {"all": [0.5, -0.4]},
        "data": {"kind": "gaussian", "input_variance": 1.0, "noise_variance": 0.001},
    } | changes


def stream_scenario(ids="abc", **data):
    scenario = line_scenario(
        ids, data={"kind": "stream", "inputs": ["u", "v"], "output": "y"} | data
    )
    del scenario["rounds"], scenario["truth"]
    return scenario | {"algorithm": {"mu": 0.5, "normalized": True}}

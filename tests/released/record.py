"""Has the first release write files/ again: `python -m released.record`, in tests/.

The pictures are left out, and the data's folder is named /data.
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from released import sensors
from support import BIN, fetch, free_port, release, wait_for
from support.release import FILES
from support.site import Site

_KEYS = """
import itertools, pathlib, zmq
from difflms.protocol import keys
secrets = (f"test.key.that.guards.nothing.{n:011}".encode() for n in itertools.count())
zmq.curve_keypair = lambda: (zmq.curve_public(secret := next(secrets)), secret)
keys.write_keys(pathlib.Path("keys"), ["a", "b"])
"""

_SCENARIOS = {
    "gaussian": "--template gaussian",
    "localization": "--template localization",
    "stream": "--template stream",
    "table": "readings.csv --node-column sensor --time-column time --inputs u,v --output y",
}
_VARIANTS = {
    "weights": (
        "gaussian", "algorithm.combination=metropolis", "algorithm.measurement=uniform", "seed=7",
    ),
    "spatial": ("gaussian", "algorithm.strategy=spatial"),
    "lagged": ("table", 'data.inputs=["u", "v", "y[-1]"]', "data.scale=auto"),
}  # fmt: skip


def main():
    shutil.rmtree(FILES, ignore_errors=True)
    (FILES / "scenarios").mkdir(parents=True)
    with tempfile.TemporaryDirectory() as place:
        prefix = release.unpack(Path(place))

        def run(*words, cwd=FILES):
            return subprocess.check_output([*prefix, *map(str, words)], cwd=cwd)

        run(sys.executable, "-P", "-c", _KEYS)
        write_scenarios(run)
        (FILES / "finished").mkdir()
        for words in (["run"], ["simulate", "--runs", 3], ["theory"]):
            out = "--out", f"finished/{words[0]}", "--rounds", 12
            run(BIN / "difflms", *words, "scenarios/gaussian.toml", *out)
        run(BIN / "difflms", "compose", "scenarios/table.toml", "--out", "compose")
        shutil.rmtree(FILES / "compose" / "image")
        found = json.loads(run(sys.executable, "-P", Path(__file__).with_name("survey.py"), FILES))
    for kind in sensors.FEEDS:
        with tempfile.TemporaryDirectory() as place, Site(Path(place)) as site:
            prefix = release.unpack(site.folder)
            site.prefixes.default_factory = prefix.copy
            found["dashboard"] = write_unfinished(site, kind)
    for name, content in found.items():
        (FILES / f"{name}.json").write_text(compact(content))
    tidy()


def write_scenarios(run):
    folder = FILES / "scenarios"
    draws = np.random.default_rng(0).normal(size=(sensors.ROUNDS, 2, 3))
    lines = [
        f"{id},2024-05-01T{n // 60:02}:{n % 60:02},{u:.3f},{v:.3f},{2 * u - v + 1 + e / 10:.3f}\n"
        for n, both in enumerate(draws)
        for id, (u, v, e) in zip("ab", both, strict=True)
    ]
    (folder / "readings.csv").write_text("".join(["sensor,time,u,v,y\n", *lines]))
    for name, words in _SCENARIOS.items():
        run(BIN / "difflms", "init", *words.split(), "--out", f"{name}.toml", cwd=folder)
    for name, (base, *settings) in _VARIANTS.items():
        words = (f"--set={setting}" for setting in settings)
        run(BIN / "difflms", "simulate", f"{base}.toml", "--out", name, *words, cwd=folder)
        text = (folder / name / "scenario.toml").read_text().replace(str(folder), ".")
        (folder / f"{name}.toml").write_text(text)
        shutil.rmtree(folder / name)


def write_unfinished(site, kind):
    """A run that a service manager stopped. Returns what its dashboard had on offer."""
    port = free_port()
    sensors.prepare(site, kind)
    sensors.feed(site, 0, sensors.STOP)
    sensors.start(site, kind, "--dashboard", port)
    site.until(lambda status: status["round"] >= sensors.STOP)
    offer = sensors.routes(lambda route: fetch(f"http://127.0.0.1:{port}{route}"))
    for name in ("hub", "a", "b"):
        site.processes[name].terminate()
    wait_for(lambda: all(process.poll() == 0 for process in site.processes.values()))
    kept = FILES / f"unfinished-{kind}"
    for name in ("out", "state"):
        shutil.copytree(site.folder / name, kept / name)
    shutil.copy(site.folder / sensors.PREDICTIONS[kind], kept)
    for path in kept.glob("out/*"):
        path.write_text(path.read_text().replace(str(site.folder), "/data"))
    return offer


def tidy():
    for path in [path for path in FILES.rglob("*") if path.is_file()]:
        if path.name in ("report.html", "msd.png", ".gitignore"):
            path.unlink()
        else:
            path.write_text(path.read_text().replace(str(FILES / "scenarios"), "/data"))
            assert str(FILES) not in path.read_text(), path


def compact(content):
    """JSON with each innermost list or object on one line."""
    text = json.dumps(content, indent=1)
    return re.sub(r"[\[{]\n[^\[\]{}]*\n *[\]}]", lambda m: " ".join(m[0].split()), text) + "\n"


if __name__ == "__main__":
    main()

"""Has the second release write second/ again: `python -m released.record_second`, in tests/."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from released import learners, sensors
from released.record import compact
from support import BIN, estimates, fetch, free_port, release, rows, wait_for
from support.release import SECOND_FILES
from support.site import Site

# This learner's output folders are kept whole. The others' would show nothing more.
WHOLE = "rls-learned"


def main():
    shutil.rmtree(SECOND_FILES, ignore_errors=True)
    SECOND_FILES.mkdir()
    write_readings(learners.READINGS, learners.ROUNDS, seed=0)
    write_readings(learners.LATER, 3, seed=1)
    with tempfile.TemporaryDirectory() as place:
        prefix = release.unpack(Path(place), release.SECOND)
        survey = Path(__file__).with_name("survey.py")
        found = json.loads(subprocess.check_output([*prefix, sys.executable, "-P", survey]))
        found["dashboard"] = on_site(prefix, dashboard)
        found["numbers"] = {
            name: on_site(prefix, write_model, name) | on_site(prefix, write_unfinished, name)
            for name in learners.ALGORITHMS
        }
    for name, content in found.items():
        (SECOND_FILES / f"{name}.json").write_text(compact(content))


def on_site(prefix, work, *arguments):
    with tempfile.TemporaryDirectory() as place, Site(Path(place)) as site:
        site.prefixes.default_factory = prefix.copy
        return work(site, *arguments)


def write_readings(path, count, seed):
    random = np.random.default_rng(seed)
    lines = ["sensor,u,v,y\n"]
    for _ in range(count):
        for id, w in learners.TRUTH.items():
            u, v, noise = random.normal(size=3)
            y = np.dot(w, [u, v, 1]) + learners.NOISE * noise
            lines.append(f"{id},{u:.3f},{v:.3f},{y:.3f}\n")
    path.write_text("".join(lines))


def keep(site, name, *patterns):
    """Pictures are left out, and the data's folder is named /data."""
    for path in (path for pattern in patterns for path in site.folder.glob(pattern)):
        if path.name not in ("report.html", "msd.png"):
            text = path.read_text()
            for folder in (site.folder, SECOND_FILES):
                text = text.replace(str(folder), "/data")
            kept = SECOND_FILES / name / path.relative_to(site.folder)
            kept.parent.mkdir(parents=True, exist_ok=True)
            kept.write_text(text)


def dashboard(site):
    port = free_port()
    sensors.prepare(site, "stream")
    sensors.feed(site, 0, sensors.STOP)
    sensors.start(site, "stream", "--dashboard", port)
    site.until(lambda status: status["round"] >= sensors.STOP)
    return sensors.routes(lambda route: fetch(f"http://127.0.0.1:{port}{route}"))


def write_model(site, name):
    scenario = site.write(learners.scenario(name, "table"))
    for words in (
        ("simulate", scenario, "--out", "finished"),
        ("evaluate", "finished", learners.LATER, "--out", "later.csv"),
    ):
        subprocess.run(
            [*site.prefixes["hub"], BIN / "difflms", *words], cwd=site.folder, check=True
        )
    keep(site, name, "finished/*" if name == WHOLE else "finished/model.json")
    return {
        "estimates": estimates(site.folder / "finished").tolist(),
        "evaluated": [float(row["prediction"]) for row in rows(site.folder / "later.csv")],
    }


def write_unfinished(site, name):
    """A run that a service manager stopped, and how the release itself goes on with it."""

    def run_up_to(first, last):
        for id in learners.TRUTH:
            learners.feed(site, id, learners.readings(id)[first:last])
        learners.start(site, name)
        wait_for(lambda: all(len(learners.answers(site, id)) == last for id in learners.TRUTH))
        site.until(lambda status: status["round"] >= last - 1)
        for process in site.processes.values():
            process.terminate()
            assert process.wait(30) == 0

    run_up_to(0, learners.STOP)
    keep(site, name, "out/*", "state/*.checkpoint.json")
    if name != WHOLE:
        (SECOND_FILES / name / "out" / "history.json").unlink()
    run_up_to(learners.STOP, learners.ROUNDS)
    return {
        "solo": [line["prediction"] for line in learners.answers(site, "solo")[learners.STOP :]]
    }


if __name__ == "__main__":
    main()

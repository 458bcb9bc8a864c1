"""Live nodes beside a reference that comes late."""

import asyncio
import json
import subprocess

import pandas as pd
import pytest

import difflms
from support import ROOT, close, stream_scenario, summary, wait_for

CASE = ROOT / "tests" / "cases" / "files" / "separate"
KEYS = {"inputs": ["raw", "raw^2 / 50"], "output": "ref", "time_column": "time"}
KEYS |= {"timezone": "-05:00", "reference": {"window": "1h", "delay": "30min"}}


@pytest.fixture
def lines():
    """Readings in local time, and each hour's reference in UTC half an hour after its end."""
    rows, references = (pd.read_csv(CASE / name) for name in ("sensor_a.csv", "reference.csv"))
    found = []
    for n, row in enumerate(rows[:120].to_dict("records")):
        if n % 6 == 3 and n > 6:
            found.append(references.iloc[n // 6 - 1].to_dict())
        found.append(row)
    return found


def replay(folder, lines):
    (folder / "log.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    table = difflms.build(stream_scenario("a", kind="table", file="log.jsonl", **KEYS), folder)
    result = difflms.simulate(table, predictions=folder / "replay.csv")
    return result, pd.read_csv(folder / "replay.csv").prediction.dropna()


def test_open_windows_survive_a_restart_of_a_node_that_reads_a_pipe(site, lines):
    out = site.folder / "a.jsonl"

    def answers():
        written = out.read_text().splitlines(keepends=True) if out.exists() else []
        found = (json.loads(line)["prediction"] for line in written if line.endswith("\n"))
        return [prediction for prediction in found if prediction is not None]

    site.use(stream_scenario("a", **KEYS)).serve()
    words = "--input", "-", "--output", out, "--state-dir", "state"
    text = [json.dumps(line).encode() + b"\n" for line in lines]
    node = site.node("a", *words, stdin=subprocess.PIPE)
    node.stdin.write(b"".join(text[:43]))  # two windows are open
    node.stdin.flush()
    wait_for(lambda: len(answers()) == sum("raw" in line for line in lines[:43]))
    node.terminate()
    assert node.wait(30) == 0
    site.node("a", *words, name="again", stdin=subprocess.PIPE).communicate(b"".join(text[43:]), 90)
    site.finish()
    result, predictions = replay(site.folder, lines)
    close(answers(), predictions)
    for key in ("samples", "prediction_rmse"):
        close(summary(site.out)[key], result.summary[key])


def test_an_embedded_node_takes_references_among_its_rows(site, lines):
    site.use(stream_scenario("a", **KEYS)).serve()
    rows = [line | {"time": pd.Timestamp(line["time"])} for line in lines]
    node = difflms.Node("a", site.address, keys=site.keys / "a", samples=rows)
    asyncio.run(node.run())
    site.finish()
    close(node.estimate, replay(site.folder, lines)[0].estimates[0])

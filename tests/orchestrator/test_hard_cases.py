"""Tables that can lead a learner to a wrong model, taken through `init` and `simulate` untuned."""

import json

import numpy as np
import pytest

from support import ROOT, close, command, rows, summary
from support.sensors import write_table

CASES = ROOT / "tests" / "cases" / "answers"


def learn(folder, table, *options):
    """The saved weights by node, the summary, and what `simulate` printed."""
    command("init", table, "--output", "ref", "--out", "net.toml", cwd=folder)
    words = "--out", "out", "--predictions", "p.csv", *options
    done = command("simulate", "net.toml", *words, cwd=folder)
    nodes = json.loads((folder / "out" / "model.json").read_text())["nodes"]
    weights = {id: list(own.values()) for id, own in nodes.items()}
    return weights, summary(folder / "out"), done.stdout + done.stderr


def table_of(folder, **columns):
    """Each column is (rounds, sensors), with NaN for an empty cell."""
    lines = [
        {"sensor": f"s{k}"}
        | {name: "" if np.isnan(v[n, k]) else round(v[n, k], 3) for name, v in columns.items()}
        for n, k in np.ndindex(columns["ref"].shape)
    ]
    return write_table(folder / "rows.csv", lines)


@pytest.mark.parametrize(
    ("size", "bad", "gain", "offset"),
    [(5, 0, 0, 65535), (7, 4, 0, 1023), (5, 3, 2, 0)],
    ids=["stuck at a marker", "stuck", "in other units"],
)
def test_a_sensor_whose_input_is_wrong_from_the_start_is_pointed_out(
    tmp_path, size, bad, gain, offset
):
    random = np.random.default_rng(bad)
    raw = random.uniform(0, 50, (400, size))
    ref = 0.8 * raw + 4 + random.normal(0, 0.5, raw.shape)
    raw[:, bad], ref[:, 2] = gain * raw[:, bad] + offset, np.nan
    weights, found, printed = learn(tmp_path, table_of(tmp_path, raw=raw, ref=ref))
    assert found["suspects"] == [f"s{bad}"] and f"suspects: s{bad}" in printed
    own = weights.pop(f"s{bad}")
    close(np.array([*weights.values()]) / [0.8, 4], 1, 0.03)
    if gain:
        close(own[0], 0.4, 0.01)


@pytest.mark.parametrize("pause", [0, 600])
def test_a_door_that_seldom_opens_gets_its_weight(tmp_path, pause):
    random = np.random.default_rng(pause)
    x, door = random.normal(size=(500 + pause, 3)), np.zeros((500 + pause, 3))
    door[19] = door[19 + pause :: 20] = 1
    ref = 2 * x + 20 * door + 5 + random.normal(0, 0.5, x.shape)
    weights, found, _ = learn(tmp_path, table_of(tmp_path, x=x, door=door, ref=ref))
    close([*weights.values()], [[2, 20, 5]] * 3, 0.3)
    assert not found["suspects"]


def test_a_heater_that_stays_on_keeps_its_weight(tmp_path):
    random = np.random.default_rng(0)
    x, heater = random.normal(size=(12_000, 1)), np.ones((12_000, 1))
    heater[:300:2] = 0
    ref = 2 * x + 8 * heater + 5 + random.normal(0, 0.5, x.shape)
    weights, *_ = learn(tmp_path, table_of(tmp_path, x=x, heater=heater, ref=ref))
    close(weights["s0"], [2, 8, 5], 0.2)


def test_whole_numbers_are_not_taken_for_wild_ones(tmp_path):
    random = np.random.default_rng(0)
    u, v = random.integers(18, 23, (800, 4)), random.integers(47, 54, (800, 4))
    ref = (2 * u - 0.33 * v + 6.5 + random.normal(0, 0.05, u.shape)).round()
    _, found, _ = learn(tmp_path, table_of(tmp_path, u=u, v=v, ref=ref))
    assert found["counters"].get("screened_samples", 0) < 0.01 * ref.size
    assert not found["suspects"]


def test_a_few_rows_get_no_answer_or_a_near_one(tmp_path):
    learn(tmp_path, CASES / "few-rows.csv")
    found = rows(tmp_path / "p.csv")
    assert [row["prediction"] for row in found[:4]] == [""] * 4
    assert all(row["status"] == "warming" or abs(float(row["error"])) < 3 for row in found)


def test_two_points_are_a_calibration(tmp_path):
    (tmp_path / "a.csv").write_text("raw,ref\n10,21\n30,61\n")
    weights, _, printed = learn(tmp_path, "a.csv")
    close(weights["a"], [2, 1], 1e-6)
    assert "warning" not in printed


def test_one_point_is_none_and_the_run_says_so(tmp_path):
    (tmp_path / "a.csv").write_text("raw,rh,ref\n10,50,21\n30,55,\n")
    assert "too little was learned for a usable model of a" in learn(tmp_path, "a.csv")[2]


def test_a_concentration_is_never_negative(tmp_path):
    learn(tmp_path, CASES / "negative.csv", "--set", "data.clip=[0, inf]")
    command("evaluate", "out", CASES / "negative.csv", "--out", "later.csv", cwd=tmp_path)
    for name in "p.csv", "later.csv":
        last = rows(tmp_path / name)[-1]
        assert float(last["prediction"]) == float(last["low"]) == 0

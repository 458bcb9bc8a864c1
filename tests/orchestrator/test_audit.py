"""`difflms audit`, against numpy's own fits."""

import re

import numpy as np
import pytest
import tomli_w

import difflms
from support import close, command, line_scenario, rows
from support.sensors import numbers, readings, table_scenario, write_table

TITLES = "node model samples rmse mae bias r2 slope intercept nrmse coverage"


def design(table):
    return np.array([[row["raw"], row["rh"], 1] for row in table]), numbers(table, "ref")


def measures(predictions, references):
    errors = predictions - references
    rmse = np.sqrt(np.mean(errors**2))
    r2 = np.corrcoef(predictions, references)[0, 1] ** 2
    line = np.polyfit(references, predictions, 1)
    return [
        len(errors),
        rmse,
        abs(errors).mean(),
        errors.mean(),
        r2,
        *line,
        rmse / references.mean(),
    ]


def test_the_scores_are_those_of_the_saved_model_and_of_least_squares(tmp_path):
    table = readings(["a", "=b", "c"], hours=200)
    early, late = table[: 3 * 140], table[3 * 140 :]
    scenario = table_scenario(tmp_path, table, scale=[30, 50])
    (tmp_path / "net.toml").write_text(tomli_w.dumps(scenario))
    command("audit", "net.toml", "--holdout", 0.3, "--out", "audit", cwd=tmp_path)
    found = {(row["node"], row["model"]): row for row in rows(tmp_path / "audit/scores.csv")}
    assert len(found) == 9 and list(found["a", "alone"]) == TITLES.split()

    saved = difflms.simulate(difflms.build(scenario | {"rounds": 140}))
    for id, cell in ("a", "a"), ("=b", "'=b"):
        own = [row for row in late if row["node"] == id]
        x, d = design(own)
        ours = difflms.evaluate(saved, write_table(tmp_path / "late.csv", own))
        expected = {
            "difflms": ours.predictions,
            "alone": x @ np.linalg.lstsq(*design([r for r in early if r["node"] == id]))[0],
            "pooled": x @ np.linalg.lstsq(*design(early))[0],
        }
        for model, predictions in expected.items():
            scores = [float(found[cell, model][title]) for title in TITLES.split()[2:-1]]
            close(scores, measures(predictions, d), 1e-7)
        inside = (ours.low <= d) & (d <= ours.high)
        close(float(found[cell, "difflms"]["coverage"]), inside.mean())


def test_it_says_when_a_plain_fit_wins(tmp_path):
    slow = table_scenario(tmp_path, readings(), {"mu": 0.001, "normalized": True})
    found = difflms.audit(difflms.build(slow))
    assert found.winner in ("alone", "pooled") and "a plain fit wins" in found.conclusions[0]


def test_it_names_a_sensor_at_which_a_plain_fit_is_better_though_difflms_wins(tmp_path):
    table = readings()
    for row in table[:150]:
        row["ref"] += 20 * (row["node"] != "c")
    scenario = table_scenario(tmp_path, table, {"update": "rls", "memory": 10, "screen": False})
    found = difflms.audit(difflms.build(scenario))
    assert found.winner == "difflms"
    assert found.conclusions[1] == "least squares on each node alone does better at c"


def test_it_wins_where_the_truth_has_changed(tmp_path):
    table = readings()
    for row in table[:150]:
        row["ref"] += 20
    scenario = table_scenario(tmp_path, table, {"update": "rls", "memory": 20, "screen": False})
    found = difflms.audit(difflms.build(scenario))
    assert found.winner == "difflms" and "difflms wins" in found.conclusions[0]
    assert found.overall["difflms"]["rmse"] < 1 < found.overall["pooled"]["rmse"]


def test_it_says_when_a_wild_reference_hides_the_comparison(tmp_path):
    def conclusions():
        return " ".join(difflms.audit(difflms.build(table_scenario(tmp_path, table))).conclusions)

    table = readings(hours=100)
    assert "wild" not in conclusions()
    table[-5]["ref"] = 900
    assert re.search(r"wild values make up most of the RMSE, which is 0\.[45]", conclusions())


def test_windows_are_scored_and_a_node_without_early_references_has_no_fit_alone(tmp_path):
    table = readings("ab", hours=240)
    for hour, row in enumerate(table[1::2]):
        row["ref"] = row["ref"] if hour >= 180 else ""
    for hour in range(240):  # one value for each window of two hours
        for k in (0, 1):
            first, second = table[2 * hour + k], table[min(2 * hour + 2 + k, 479)]
            if hour % 2 == 0 and first["ref"]:
                first["ref"], second["ref"] = (first["ref"] + second["ref"]) / 2, ""
    scenario = table_scenario(tmp_path, table, reference={"window": "2h"})
    found = difflms.audit(difflms.build(scenario), 0.25)
    scores = {(row["node"], row["model"]): row for row in found.scores}
    assert [row["samples"] for row in found.scores] == [30, 30, 30, 30, 0, 30]
    assert scores["b", "alone"]["rmse"] is None and scores["b", "difflms"]["rmse"] < 0.6


@pytest.mark.parametrize(
    ("holdout", "cause"),
    [(30, "between 0 and 1"), (0.001, "none to score"), (0.999, "none to learn from")],
)
def test_a_share_that_cannot_serve_is_explained(tmp_path, holdout, cause):
    with pytest.raises(difflms.InputError, match=cause):
        difflms.audit(difflms.build(table_scenario(tmp_path, readings(hours=20))), holdout)


def test_it_needs_a_table_and_replaces_nothing_unasked(tmp_path):
    with pytest.raises(difflms.InputError, match="not gaussian data"):
        difflms.audit(difflms.build(line_scenario()))
    scenario = difflms.build(table_scenario(tmp_path, readings(hours=40)))
    difflms.audit(scenario, out=tmp_path / "audit")
    with pytest.raises(difflms.InputError, match="--overwrite"):
        difflms.audit(scenario, out=tmp_path / "audit")
    (tmp_path / "audit/network.json").touch()
    with pytest.raises(difflms.InputError, match="holds a run"):
        difflms.audit(scenario, out=tmp_path / "audit", overwrite=True)

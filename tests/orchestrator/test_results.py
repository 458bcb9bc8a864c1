import json
import os
import shutil

import numpy as np
import pytest

import difflms
from difflms.orchestrator.dashboard import report
from difflms.orchestrator.results.curve import CurveFile, Totals, steady_state_msd_db
from difflms.orchestrator.results.folder import Folder
from difflms.orchestrator.results.trace import Trace
from difflms.protocol.errors import InputError, RunError
from support import ROOT, close, column, line_scenario, rows, summary

SCENARIO = difflms.build(line_scenario())


def totals(rounds, clusters=1):
    ones = np.ones((len(rounds), clusters))
    return Totals(np.array(rounds), ones, 2 * ones)


def test_the_summary_is_what_the_curve_says(tmp_path):
    difflms.simulate(SCENARIO, 3, out=tmp_path)
    msd = column(tmp_path, "msd")
    assert (len(msd), msd[0]) == (201, pytest.approx(0.41))
    close(summary(tmp_path)["steady_state_msd_db"], 10 * np.log10(msd[-20:].mean()))
    close(
        summary(tmp_path)["prediction_rmse"],
        np.sqrt(np.mean(column(tmp_path, "prediction_rmse")[1:] ** 2)),
    )


def test_output_is_replaced_only_when_asked_and_other_files_stay(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    difflms.predict(SCENARIO, out=tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        difflms.simulate(SCENARIO, 1, out=tmp_path)
    assert summary(tmp_path)["kind"] == "theory"
    difflms.simulate(SCENARIO, 1, out=tmp_path, overwrite=True)
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert not (tmp_path / "node-curves.csv").exists()


def test_a_users_own_scenario_file_is_never_replaced(tmp_path):
    (tmp_path / "scenario.toml").write_text("mine")
    with pytest.raises(InputError, match="another folder"):
        difflms.simulate(SCENARIO, 1, out=tmp_path, overwrite=True)


def test_an_unusable_folder_is_refused_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="file is not a folder"):
        difflms.simulate(SCENARIO, 1, out=tmp_path / "file/below", progress=pytest.fail)


@pytest.mark.parametrize("overwrite", [False, True])
def test_serve_archives_an_earlier_run_only_once_it_can_begin(tmp_path, overwrite):
    difflms.predict(SCENARIO, out=tmp_path)
    options = {"insecure": True, "out": tmp_path, "archive": True, "overwrite": overwrite}
    with pytest.raises(InputError, match="not a host's name"):
        difflms.serve(SCENARIO, "127.0.0.1", dashboard="127.0..1:80", **options)
    assert summary(tmp_path)["kind"] == "theory"
    with pytest.raises(RunError, match="never came"):
        difflms.serve(SCENARIO, "127.0.0.1", start_timeout=0, **options)
    assert summary(tmp_path / "earlier-1")["kind"] == "theory"


def test_the_theorys_report_gives_each_nodes_msd_and_not_just_its_bias(tmp_path):
    difflms.predict(SCENARIO, out=tmp_path)
    last = rows(tmp_path / "node-curves.csv")[-1]
    for node in report.open_view(tmp_path).status["nodes"]:
        close(node["msd_db"], float(last[f"msd_db[{node['id']}]"]), 1e-5)


def test_a_comparison_does_not_replace_a_runs_own_report(tmp_path):
    for name in "ab":
        difflms.predict(SCENARIO, out=tmp_path / name)
    with pytest.raises(InputError, match="own report"):
        report.report([tmp_path / "a"], out=tmp_path / "b")


def test_a_start_at_the_truth_has_no_msd_in_decibels():
    found = difflms.simulate(difflms.build(line_scenario(truth={"all": [0, 0]})), 1).summary
    assert found["initial_msd_db"] is None


def test_the_steady_state_of_a_long_curve_is_its_last_tenth(tmp_path):
    rounds = np.arange(100_001)
    made = Totals(rounds, np.ones((len(rounds), 1)), rounds[:, None] * 1.0)
    CurveFile(tmp_path / "curve.csv").append(made.columns(["a"]))
    close(steady_state_msd_db(tmp_path / "curve.csv"), 10 * np.log10(95_000.5))


def test_a_report_takes_a_spreadsheets_curve_and_explains_a_damaged_file(tmp_path):
    difflms.predict(SCENARIO, out=tmp_path)
    curve = tmp_path / "curve.csv"
    curve.write_text(curve.read_text(), "utf-8-sig", newline="\r\n")
    assert report.open_view(tmp_path).status["round"] == 200
    curve.write_text("step,msd\n1,2\n")
    with pytest.raises(InputError, match="not a curve"):
        report.report([tmp_path])
    (tmp_path / "network.json").write_text('{"format": 1}')
    with pytest.raises(InputError, match="lacks name"):
        report.report([tmp_path])


def test_two_runs_cannot_share_a_folder(tmp_path):
    with Folder(tmp_path), pytest.raises(InputError, match="another run"):
        Folder(tmp_path, overwrite=True)


def test_names_are_not_formulas_in_a_spreadsheet(tmp_path):
    difflms.simulate(difflms.build(line_scenario(["=1+1", "007", 'a,"b"', "-3"])), 1, out=tmp_path)
    assert [row["node"] for row in rows(tmp_path / "estimates.csv")] == [
        "'=1+1",
        "007",
        'a,"b"',
        "-3",
    ]


def test_a_curve_resumes_after_a_torn_line_and_takes_a_new_cluster(tmp_path):
    path = tmp_path / "curve.csv"
    CurveFile(path).append(totals([0, 1]).columns(["a"]))
    path.write_text(path.read_text() + "2,0.12")
    CurveFile(path).append(totals([2], clusters=2).columns(["b", "a"]))
    assert [(r["round"], r["msd[a]"], r["msd[b]"]) for r in rows(path)] == [
        ("0", "2.0", ""),
        ("1", "2.0", ""),
        ("2", "2.0", "2.0"),
    ]


def test_a_million_rounds_become_a_small_chart_that_keeps_its_start():
    trace, rounds = Trace(), np.arange(1_000_001)
    trace.add({"round": rounds, "msd": np.where(rounds % 2, 19.0, 1.0)})
    series = trace.series()
    assert len(series["round"]) < 2000
    assert series["round"][:200] == list(range(200))
    close(series["msd_db"]["network"][-2], 10)


def test_a_report_refuses_other_folders_and_later_formats(tmp_path):
    with pytest.raises(InputError, match="not an output folder"):
        report.report([tmp_path])
    difflms.predict(SCENARIO, out=tmp_path)
    (tmp_path / "network.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="upgrade"):
        report.report([tmp_path])


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    scenario = difflms.load(ROOT / "examples" / "calibration", {"rounds": 30})
    return difflms.simulate(scenario, out=tmp_path_factory.mktemp("finished")).folder


@pytest.mark.parametrize("name", ["network", "status", "summary", "model", "history"])
def test_json_that_is_too_deep_too_large_or_of_another_shape_is_refused(finished, tmp_path, name):
    path = shutil.copytree(finished, tmp_path / "out") / f"{name}.json"
    misshapen = json.loads(path.read_text()) | {"nodes": 5, "baseline_rmse": []}
    for text, cause in (
        ('{"format": 1, "nodes": ' + "[" * 100_000 + "]" * 100_000 + "}", "damaged"),
        ('{"format": 1, "nodes": [' + "[]," * 3_000_000 + "[]]}", "past the limit"),
        (json.dumps(misshapen), "damaged"),
    ):
        path.write_text(text)
        with pytest.raises(InputError, match=rf"{name}\.json.*{cause}"):
            report.open_view(path.parent)
    os.truncate(path, 1 << 28)
    with pytest.raises(InputError, match="past the limit"):
        report.open_view(path.parent)


def test_learned_groups_are_written_by_node(tmp_path):
    scenario = line_scenario("abcd", truth={"east": [1, 0], "west": [0, 1]}, rounds=400)
    scenario["algorithm"]["strategy"] = "learned"
    for node, cluster in zip(
        scenario["network"]["nodes"], ["east"] * 2 + ["west"] * 2, strict=True
    ):
        node["cluster"] = cluster
    assert difflms.simulate(difflms.build(scenario), 1, out=tmp_path).summary["groups"] == 2
    assert (tmp_path / "clusters.csv").read_text() == "node,cluster\na,a\nb,a\nc,c\nd,c\n"

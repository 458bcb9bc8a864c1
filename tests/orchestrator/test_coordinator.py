"""The orchestrator's logic, driven by made-up telemetry."""

import json
import math
import struct

import pytest
import tomli_w

import difflms
from difflms.orchestrator.live import changes, status
from difflms.orchestrator.live.coordinator import Coordinator
from difflms.orchestrator.live.predictions import Predictions
from difflms.orchestrator.live.record import Record
from difflms.orchestrator.live.wiring import Wiring
from difflms.orchestrator.results.folder import Folder
from difflms.protocol import control
from difflms.protocol.errors import InputError, WireError
from support import column, events, line_scenario, rows, stream_scenario


class Hub:
    def __init__(self, folder, scenario, resumed=False, predictions=None):
        self.now, record = 100.0, Record(folder)
        record.resume(scenario) if resumed else record.begin(scenario)
        self.path, self.ids = folder.path, scenario.nodes
        self.logic = Coordinator(
            Wiring(scenario, False), record, lambda _: None, predictions, 60, self.now
        )

    def register(self, id):
        self.logic.handle(control.Registration(node=id, session=1, address="tcp://x:1"), self.now)

    def report(self, id, rounds=(), stage="running", value=1.0, error=0, **fields):
        rows = struct.pack("<5d", value, 2, error, error, 0) * len(rounds)
        if rounds:
            batch = control.Batch(first=rounds[0], rows=rows)
            fields = {"batch": batch, "round": rounds[-1], "through": rounds[-1]} | fields
        head = {"run": self.logic.record.run, "revision": self.logic.roster.members[id].revision}
        return self.logic.handle(
            control.Telemetry(node=id, session=1, stage=stage, **head, **fields), self.now
        )

    def tick(self, seconds=0.1):
        self.now += seconds
        self.logic.outbox.clear()
        self.logic.tick(self.now)

    def start(self, **fields):
        for id in self.ids:
            self.register(id)
            self.report(id, stage="ready", **fields)
        self.tick()
        return self


@pytest.fixture
def folder(tmp_path):
    with Folder(tmp_path) as made:
        yield made


def test_a_lost_batch_is_asked_for_again_and_repeats_are_harmless(folder):
    hub = Hub(folder, difflms.build(line_scenario("a"))).start()
    assert hub.report("a", range(6, 11), follows=5).resend
    for _ in range(2):
        assert not hub.report("a", range(1, 11)).resend
        hub.tick()
    assert column(hub.path, "round").tolist() == list(range(11))


def test_a_power_cut_takes_only_rows_that_the_nodes_still_hold(folder):
    scenario, curve = difflms.build(line_scenario("a")), folder.path / "curve.csv"
    hub = Hub(folder, scenario).start()
    hub.report("a", range(1, 11))
    hub.tick()
    hub.logic.record.sync(hub.logic.recorder.recorded)
    on_disk = curve.read_bytes()
    hub.report("a", range(11, 21))
    hub.tick()
    assert column(hub.path, "round")[-1] == 20
    assert hub.report("a", follows=20).recorded == 10
    curve.write_bytes(on_disk)
    hub = Hub(folder, scenario, resumed=True)
    hub.register("a")
    assert hub.report("a", range(21, 31), follows=20).resend
    hub.report("a", range(11, 31))
    hub.tick()
    assert column(hub.path, "round").tolist() == list(range(31))


def test_a_disk_that_never_syncs_leaves_nodes_only_so_much_to_hold(folder):
    hub = Hub(folder, difflms.build(line_scenario("a", rounds="endless"))).start()
    for first in range(1, 120_000, 8000):
        hub.report("a", range(first, first + 8000))
        hub.tick()
    assert 40 * (120_000 - hub.report("a").recorded) == pytest.approx(4 * 2**20, abs=40)


def test_telemetry_that_is_not_finite_is_refused(folder):
    hub = Hub(folder, difflms.build(line_scenario("a"))).start()
    with pytest.raises(WireError, match="non_finite"):
        hub.report("a", range(1, 3), value=float("nan"))


def test_an_assignment_that_never_arrived_is_sent_again(folder):
    hub = Hub(folder, difflms.build(line_scenario("a")))
    for _ in range(2):
        hub.register("a")
        hub.tick()
        assert [message.type for _, message in hub.logic.outbox] == ["assignment"]


def test_a_quiet_unlinked_sensor_costs_the_others_no_rows(folder):
    hub = Hub(folder, difflms.build(stream_scenario("ab"))).start()
    hub.report("a", range(1, 501))
    hub.report("b")
    hub.tick()
    hub.logic.conclude()
    assert column(hub.path, "round")[-1] == 500
    assert hub.logic.recorder.estimates.tolist() == [[1, 2], [0, 0]]


def test_a_report_that_is_only_older_leaves_no_fast_sensor_out(folder):
    hub = Hub(folder, difflms.build(stream_scenario("ab"))).start()
    for first in range(1, 20_000, 5000):
        for id in "ab":
            hub.report(id, range(first, first + 5000))
            hub.tick(0.25)
    assert column(hub.path, "nodes").tolist() == [2] * 20_001


def test_a_slower_sensor_that_will_soon_catch_up_is_waited_for(folder):
    hub = Hub(folder, difflms.build(stream_scenario("ab"))).start()
    hub.report("a", range(1, 8001))
    for first in range(1, 8000, 500):
        hub.report("a", round=8000)
        hub.report("b", range(first, first + 500))
        hub.tick(0.5)
    assert column(hub.path, "nodes").tolist() == [2] * 8001


def test_a_straggler_is_left_out_of_the_curve_but_not_of_the_predictions(folder):
    path = folder.path / "p.csv"
    (predictions := Predictions(path, may_exist=False)).begin(2, None)
    hub = Hub(folder, difflms.build(stream_scenario("ab")), predictions=predictions).start()
    hub.report("a", range(1, 3001), value=5)
    assert status.snapshot(hub.logic)["nodes"][0]["estimate"] == [5, 2]
    for _ in range(3):
        hub.report("b")
        hub.tick(0.5)
    assert column(hub.path, "round")[-1] == 3000
    for _ in range(2):
        hub.report("b", range(1, 4))
    assert [row["round"] for row in rows(path) if row["node"] == "b"] == ["1", "2", "3"]
    assert status.summary(hub.logic)["counters"] == {"late_rows": 3}


def test_the_status_gives_the_error_of_each_nodes_last_hundred_samples(folder):
    hub = Hub(folder, difflms.build(line_scenario("abc", rounds="endless"))).start()
    hub.report("a", range(1, 301), error=1000)
    hub.report("a", range(301, 365), error=5)
    hub.report("b", range(1, 5), error=3)
    hub.report("b", range(5, 401), error=math.nan)
    hub.report("c", range(1, 401), error=math.nan)
    hub.tick()
    hub.report("a", range(365, 401), error=0)
    hub.tick()
    found = status.snapshot(hub.logic)
    assert [node["prediction_rmse"] for node in found["nodes"]] == [4, 3, None]
    assert found["recent_prediction_rmse"] == pytest.approx(math.sqrt((1600 + 36) / 104))


def test_the_rate_after_a_resume_leaves_out_what_each_node_ran_meanwhile(folder):
    scenario = difflms.build(stream_scenario("ab"))
    Hub(folder, scenario).start()
    hub = Hub(folder, scenario, resumed=True)
    for id, last in (("a", 10), ("b", 400)):
        hub.register(id)
        hub.report(id, range(1, last + 1))
        hub.tick(0.5)
    hub.report("b", range(401, 411), follows=400)
    assert hub.logic.rounds_per_second == pytest.approx(20)


def test_apply_keeps_the_rows_of_a_lost_node(folder):
    hub = Hub(folder, difflms.build(line_scenario("abc"))).start()
    for id, last in (("a", 10), ("b", 100), ("c", 50)):
        hub.report(id, range(1, last + 1))
    hub.logic.roster.lose(hub.logic.roster.members["b"], "a test")
    hub.logic.apply(Wiring(difflms.build(line_scenario("dba")), False), hub.now)
    hub.report("a", range(11, 121), follows=10)
    hub.tick()
    assert column(hub.path, "nodes").tolist() == [3] * 11 + [2] * 90 + [1] * 20


def test_apply_is_refused_once_it_is_too_late(folder):
    hub = Hub(folder, difflms.build(line_scenario("a"))).start()
    hub.report("a", range(1, 51))
    with pytest.raises(InputError, match="already in round 50"):
        hub.logic.apply(Wiring(difflms.build(line_scenario("a", rounds=40)), False), hub.now)
    hub.logic.end("stopped", hub.now)
    with pytest.raises(InputError, match="the run is ending"):
        hub.logic.apply(Wiring(difflms.build(line_scenario("ab")), False), hub.now)
    assert (hub.logic.rounds, list(hub.logic.roster.members)) == (200, ["a"])


def test_an_apply_that_changes_nothing_keeps_the_theory(folder):
    hub = Hub(folder, difflms.build(line_scenario())).start()
    hub.logic.apply(Wiring(difflms.build(line_scenario()), False), hub.now)
    assert folder.network["theory"]["round"][-1] == 200


def test_a_step_that_is_already_risky_may_fall_but_not_rise_unforced():
    running, lower, higher = (
        difflms.build(line_scenario(algorithm={"mu": m})) for m in (3, 2.5, 9)
    )
    accepted, _ = changes.successor(running, control.Command(action="apply", scenario=lower.toml()))
    assert accepted.spec.algorithm.mu == 2.5
    with pytest.raises(InputError, match="--force"):
        changes.successor(running, control.Command(action="apply", scenario=higher.toml()))


def test_predictions_replace_a_file_unasked_only_if_it_has_no_rows(tmp_path):
    path = tmp_path / "p.csv"
    for _ in range(2):
        Predictions(path, may_exist=False).begin(2, None)
    path.write_text(path.read_text() + "1,a,0,0,0,0\n")
    with pytest.raises(InputError, match="--overwrite"):
        Predictions(path, may_exist=False)
    with pytest.raises(InputError, match="not a folder"):
        Predictions(path / "below.csv", may_exist=True)


def test_a_resumed_stream_waits_for_every_nodes_backlog(folder):
    scenario = difflms.build(stream_scenario("ab"))
    Hub(folder, scenario).start()
    hub = Hub(folder, scenario, resumed=True)
    for id in "ab":
        hub.register(id)
        hub.report(id, range(1, 8001), round=20_000)
        hub.tick()
    assert column(hub.path, "nodes").tolist() == [2] * 8001
    assert not hub.logic.rounds_per_second, "a backlog is not speed"


@pytest.mark.parametrize(("exhausted", "ends"), [(False, False), (True, True)])
def test_a_stream_ends_only_if_its_lost_sensors_had_ended(folder, exhausted, ends):
    hub = Hub(folder, difflms.build(stream_scenario("ab"))).start()
    hub.report("a", exhausted=exhausted)
    for _ in range(60):
        hub.report("b", exhausted=True)
        hub.tick()
    assert bool(hub.logic.ending) == ends


def test_a_length_that_only_the_nodes_knew_survives_a_restart(folder, tmp_path_factory):
    data = {"kind": "table", "file": "{node}.csv", "inputs": ["u", "v"], "output": "y"}
    path = tmp_path_factory.mktemp("in") / "net.toml"
    path.write_text(tomli_w.dumps(stream_scenario("a") | {"data": data}))
    scenario = difflms.load(path, read_data=False)
    Hub(folder, scenario).start(length=300)
    assert Hub(folder, scenario, resumed=True).logic.rounds == 300


def test_apply_can_make_a_run_endless(folder):
    hub = Hub(folder, difflms.build(line_scenario())).start()
    hub.logic.apply(Wiring(difflms.build(line_scenario(rounds="endless")), False), hub.now)
    assert hub.logic.rounds is None


def test_a_stop_waits_out_a_silent_node_and_keeps_the_others_rounds(folder):
    hub = Hub(folder, difflms.build(line_scenario("ab"))).start()
    hub.report("b", range(1, 11))
    hub.logic.end("stopped", hub.now)
    while not hub.logic.is_over(hub.now):
        hub.report("a", range(1, 101))
        hub.tick()
    assert column(hub.path, "nodes").tolist() == [2] * 11 + [1] * 90
    assert status.summary(hub.logic)["lost"] == ["b"]


def test_a_stop_collects_the_backlog_of_an_outage(folder):
    hub = Hub(folder, difflms.build(line_scenario("a", rounds="endless"))).start()
    hub.logic.end("stopped", hub.now)
    sent = 0
    while not hub.logic.is_over(hub.now):
        hub.report("a", range(sent + 1, sent + 101), follows=sent, round=20_000 + sent)
        sent += 100
        hub.tick()
    assert column(hub.path, "round")[-1] == 20_000


def test_a_stop_gives_up_on_rows_that_never_come(folder):
    hub = Hub(folder, difflms.build(line_scenario("a"))).start()
    hub.logic.end("stopped", began := hub.now)
    while not hub.logic.is_over(hub.now):
        hub.report("a", round=50)
        hub.tick()
    assert hub.now - began == pytest.approx(7.5, abs=0.2)
    hub.logic.conclude()
    assert events(hub.path)[-1] == ("cut_short", None)


def test_a_removed_node_is_stopped_even_by_a_restarted_orchestrator(folder):
    scenario = difflms.build(line_scenario("ab"))
    Hub(folder, scenario).start()
    logic = Hub(folder, scenario, resumed=True).logic
    said = {"node": "c", "session": 1, "revision": 1, "stage": "running"}
    assert logic.handle(control.Telemetry(**said, run=logic.record.run), 0).type == "stop"
    assert "waits to be added" in logic.handle(control.Telemetry(**said, run=0), 0).note


def test_counters_add_up_over_a_nodes_restarts(folder):
    hub = Hub(folder, difflms.build(line_scenario("a"))).start(counters={"missed_deadlines": 39})
    again = {"node": "a", "session": 2}
    hub.logic.handle(control.Registration(**again, address="tcp://x:2"), hub.now)
    head = {"run": hub.logic.record.run, "revision": 0, "stage": "joining"}
    hub.logic.handle(control.Telemetry(**again, **head, counters={"missed_deadlines": 3}), hub.now)
    assert status.summary(hub.logic)["missed_deadlines"] == 42


def test_a_torn_event_is_dropped_on_a_resume(folder):
    scenario = difflms.build(line_scenario("a"))
    Hub(folder, scenario).start()
    with (folder.path / "events.jsonl").open("a") as file:
        file.write('{"time": "20')
    Hub(folder, scenario, resumed=True).register("a")
    assert events(folder.path) == [("joined", "a"), ("started", None), ("joined", "a")]


def test_a_node_that_comes_during_a_stop_does_not_cut_the_backlog_short(folder):
    hub = Hub(folder, difflms.build(line_scenario("ab", rounds="endless"))).start()
    hub.logic.roster.lose(hub.logic.roster.members["b"], "a test")
    hub.logic.end("stopped", hub.now)
    hub.report("a", range(1, 11), round=500)
    hub.report("b", stage="joining")
    hub.report("b", round=5, through=5)
    hub.tick()
    assert not hub.logic.is_over(hub.now)


def test_the_last_rows_are_kept_when_every_node_goes_at_once(folder):
    hub = Hub(folder, difflms.build(line_scenario("ab"))).start()
    for id, last in (("a", 3), ("b", 2)):
        hub.report(id, range(1, last + 1))
        hub.logic.handle(control.Farewell(node=id, session=1), hub.now)
    hub.logic.end("failed", hub.now)
    hub.logic.conclude()
    assert column(hub.path, "nodes").tolist() == [2, 2, 2, 1]


def test_a_checkpoints_row_does_not_replace_the_rounds_own(folder):
    hub = Hub(folder, difflms.build(line_scenario("a"))).start()
    hub.report("a", [1], error=3)
    hub.report("a", [1], error=math.nan)
    hub.tick()
    assert column(hub.path, "prediction_rmse")[1] == 3


@pytest.mark.parametrize("name", ["p.csv", "p.jsonl"])
def test_resumed_predictions_go_on_from_the_curves_end(folder, name):
    path, id = folder.path / name, 'a", "round": 9,'
    (predictions := Predictions(path, may_exist=False)).begin(2, None)
    hub = Hub(folder, difflms.build(line_scenario([id])), predictions=predictions).start()
    hub.report(id, range(1, 6))
    hub.tick()
    Predictions(path, may_exist=True).begin(2, resumed_after=3)
    found = rows(path) if name == "p.csv" else map(json.loads, path.read_text().splitlines())
    assert [int(row["round"]) for row in found] == [1, 2, 3]

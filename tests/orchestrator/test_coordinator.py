"""The orchestrator's logic, driven by made-up telemetry."""

import struct

import pytest
import tomli_w

import difflms
from difflms.orchestrator.live.coordinator import Coordinator
from difflms.orchestrator.live.record import Record
from difflms.orchestrator.live.wiring import Wiring
from difflms.orchestrator.results.folder import Folder
from difflms.protocol import control
from difflms.protocol.errors import WireError
from support import column, line_scenario, stream_scenario


class Hub:
    def __init__(self, folder, scenario, resumed=False):
        self.now, record = 100.0, Record(folder)
        record.resume(scenario) if resumed else record.begin(scenario)
        self.path, self.ids = folder.path, scenario.nodes
        self.logic = Coordinator(
            Wiring(scenario, False), record, lambda _: None, None, 60, self.now
        )

    def register(self, id):
        self.logic.handle(control.Registration(node=id, session=1, address="tcp://x:1"), self.now)

    def report(self, id, rounds=(), stage="running", value=1.0, **fields):
        rows = struct.pack("<5d", value, 2, 0, 0, 0) * len(rounds)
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

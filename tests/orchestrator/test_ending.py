"""How a run ends, and which rows it still collects."""

import pytest

import difflms
from difflms.orchestrator.live import status
from difflms.protocol import control
from support import column, events, line_scenario, stream_scenario
from support.hub import Hub


@pytest.mark.parametrize(("exhausted", "ends"), [(False, False), (True, True)])
def test_a_stream_ends_only_if_its_lost_sensors_had_ended(folder, exhausted, ends):
    hub = Hub(folder, difflms.build(stream_scenario("ab"))).start()
    hub.report("a", exhausted=exhausted)
    for _ in range(60):
        hub.report("b", exhausted=True)
        hub.tick()
    assert bool(hub.logic.ending) == ends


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

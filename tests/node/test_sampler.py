"""A stream's times, steps and windows, with the clock in the test's hand."""

import asyncio
import math
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import difflms
from difflms.node.mqtt.mailbox import Letter, Mailbox
from difflms.node.sources import reference_file
from difflms.node.sources.sampler import Sampler
from difflms.node.sources.stream import Intake
from difflms.protocol import limits
from difflms.protocol.vectors import unpack
from support import ROOT, close, library, stream_scenario

CASES = ROOT / "tests" / "cases" / "streams"
NOON = 1_710_331_200  # of 13 March 2024, in UTC
NAN = math.nan


def feed_of(**data):
    return difflms.build(stream_scenario(**{"inputs": ["raw"], "output": "ref"} | data)).feed(0)


def sampler_of(**data):
    return Sampler("a", feed_of(**data), pytest.fail)


def learned(turns):
    rows = ([*unpack(x), d] for turn in turns for x, d in turn.learned)
    return [row for row in rows if not math.isnan(row[-1])]


def taking(sampler, lines, times=None):
    for number, line in enumerate(lines):
        sampler.take(line, number + 1, times[number] if times else NOON)
    return sampler.turns


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("plotter.txt", {}),
        ("topics.txt", {"hold": "1min"}),
        ("topics.jsonl", {"hold": "1min"}),
        ("topics.txt", {"time_step": "2s"}),
        ("topics.jsonl", {"time_step": "2s"}),
        ("topics.txt", {"hold": "1min", "inputs": ["shed/raw"], "output": "shed/ref"}),
    ],
)
def test_lines_that_name_one_value_or_several_give_their_samples(name, keys):
    sampler, lines = sampler_of(**keys), (CASES / name).read_text().splitlines()
    taking(sampler, lines, range(NOON, NOON + len(lines)))
    sampler.finish()
    close([ref - 2 * raw for raw, ref in learned(sampler.turns)], [1] * 40)


@pytest.mark.parametrize(
    "line", ["raw=1.5 ref=4", "raw: 1.5\tref: 4,", "t:12:00:01, raw:1,5;ref:4", "RAW:1.5 V,ref:4"]
)
def test_pairs_may_be_spelled_in_several_ways(line):
    assert learned(taking(sampler_of(), [line])) == [[1.5, 4]]


@pytest.mark.parametrize(
    ("keys", "lines", "cause"),
    [
        ({}, ["shed/ref 2"], "set data.hold or data.time_step"),
        ({"hold": 9}, ["shed/raw 2", "roof/raw 3"], "both shed/raw and roof/raw"),
        ({"time_column": "t"}, ['{"raw": 1}'], 'no "t"'),
        ({"time_column": "t"}, ["soon,1,2"], "not a time"),
        ({"time_column": "t"}, ["1e99,1,2"], "past the limit"),
        ({}, [(np.complex128(1j), 2)], "complex"),
    ],
)
def test_a_line_that_cannot_be_placed_has_a_cause(keys, lines, cause):
    with pytest.raises(ValueError, match=cause):
        taking(sampler_of(**keys), lines)


def test_a_row_says_its_time_and_why_it_has_no_answer():
    sampler = sampler_of(time_column="t", timezone="-05:00")
    lines = [f"2024-03-13 07:00:0{n},{raw},1" for n, raw in enumerate([5, "", 65535])]
    assert [(turn.time - NOON, turn.gap) for turn in taking(sampler, lines)] == [
        (0, ""), (1, "missing"), (2, "rejected"),
    ]  # fmt: skip


def test_the_hour_that_autumn_repeats_is_told_apart_also_over_a_restart():
    times = pd.date_range("2024-10-26 23:00", periods=16, freq="15min", tz="UTC")
    found, state = [], None
    for moment in times.tz_convert("Europe/Paris"):
        sampler = sampler_of(time_column="t", timezone="Europe/Paris")
        if state:
            sampler.restore(state)
        found += taking(sampler, [f"{moment:%Y-%m-%d %H:%M},1,2"])
        state = sampler.state()
    assert [turn.time for turn in found] == [moment.timestamp() for moment in times]


def test_by_the_time_of_arrival_a_step_ends_on_the_clock_and_held_values_make_rows():
    sampler = sampler_of(time_step="10s", hold="20s")
    assert not taking(sampler, ['{"raw": 1}', '{"raw": 3, "ref": 5}'], [NOON + 1, NOON + 2])
    wakes = []
    while sampler.wake_at < math.inf:
        wakes.append(sampler.wake_at - NOON)
        sampler.tick(sampler.wake_at)
    assert wakes == [10, 20, 30]
    assert [unpack(turn.reading[0][0]).item() for turn in sampler.turns] == [2, 3, 3]
    assert learned(sampler.turns) == [[2, 5]]


def test_a_live_sensors_last_window_is_learned_though_no_later_row_comes():
    keys = {"time_column": "t", "reference": {"window": "1min"}}
    lines = [{"t": NOON + 50, "raw": 2}, {"t": NOON, "ref": 5}]
    live, replayed = sampler_of(**keys), sampler_of(**keys)
    taking(live, lines, [NOON + 3650] * 2)  # its clock is an hour behind ours
    live.tick(NOON + 3665)
    assert not learned(live.turns)
    live.tick(live.wake_at)
    assert learned(live.turns) == [[2, 5]]
    taking(replayed, lines, [NOON + 10**7] * 2)
    assert replayed.wake_at == math.inf


def test_a_reference_with_no_time_that_stamps_an_end_is_of_the_last_window():
    sampler = sampler_of(reference={"topic": "city/ref", "window": "1h", "stamp": "end"})
    lines = ["a/raw 2", "a/raw 4", "a/raw 9", "city/ref 7"]
    assert learned(taking(sampler, lines, [NOON, NOON + 60, NOON + 3600, NOON + 5400])) == [[3, 7]]


def test_a_reference_on_a_topic_has_a_layout_of_its_own():
    reference = {"topic": "city", "window": "1h", "time_column": "end", "stamp": "end"}
    reference |= {"name_column": "what", "value_column": "value"}
    sampler = sampler_of(time_column="t", output="raw", reference=reference)
    message = 'city {"end": "2024-03-13T13:00Z", "what": "%s", "value": %d}'
    lines = [f"{NOON}000,2", message % ("o3", 1), message % ("raw", 5), f"{NOON + 3600}000,4"]
    assert learned(taking(sampler, lines)) == [[2, 5]]


@pytest.mark.parametrize("stray", [9, 4 * 10**9])
@pytest.mark.parametrize("keys", [{}, {"time_step": "30s", "hold": "1min"}])
def test_a_wrong_clock_costs_no_window(stray, keys):
    sampler = sampler_of(time_column="t", reference={"window": "1min"}, **keys)
    lines = []
    for n in range(6):
        start = NOON + 60 * n
        lines += [{"t": start, "raw": n}, {"t": start + 30, "raw": n}, {"t": start, "ref": n}]
    lines.insert(9, {"t": stray, "raw": 2})
    taking(sampler, lines, [0] * len(lines))
    sampler.finish()
    assert [ref for _, ref in learned(sampler.turns)] == list(range(6))


def test_a_reading_that_was_overtaken_gets_an_answer_and_leaves_the_open_step_whole():
    sampler = sampler_of(time_column="t", time_step=10)
    taking(sampler, ["8,1,1", "11,2,2", "9,3,3", "12,4,4", "20,0,0"])
    assert [turn.time for turn in sampler.turns] == [0, 0, 10]
    assert learned(sampler.turns) == [[1, 1], [3, 3], [3, 3]]


def test_open_windows_are_bounded_and_the_oldest_make_room():
    sampler = sampler_of(time_column="t", reference={"window": 1})
    taking(sampler, [{"t": t, "raw": 1} for t in range(limits.OPEN_WINDOWS + 50)])
    assert len(sampler.state()["windows"]["open"]) == limits.OPEN_WINDOWS
    assert learned(taking(sampler, [{"t": 60, "ref": 2}, {"t": 10, "ref": 3}])) == [[1, 2]]


def test_months_of_learned_windows_take_no_room_and_the_latest_are_not_learned_again():
    first, again = (sampler_of(time_column="t", reference={"window": 1}) for _ in range(2))
    last = limits.OPEN_WINDOWS + 50
    taking(first, [{"t": t, "raw": 1, "ref": 2} for t in range(last + 2) if t != 100])
    assert first.state()["windows"]["learned"] == [(50, 99), (101, last)]
    again.restore(first.state())
    late = [{"t": t, "raw": t, "ref": 3} for t in (99, 100, last)]
    assert [100, 3] in (found := learned(taking(again, [*late, {"t": last + 1, "raw": 1}])))
    assert [99, 3] not in found and [last, 3] not in found


def test_a_checkpoint_leaves_a_waiting_reading_to_the_broker_but_keeps_a_waiting_window():
    async def waiting_after_a_restart():
        mailbox, feed = Mailbox(), feed_of(time_column="t", reference={"window": 10})
        before, after = Intake("a", mailbox), Intake("a", Mailbox())
        lines = [{"t": 1, "raw": 4}, {"t": 0, "ref": 9}, {"t": 11, "raw": 5}]
        mailbox.letters.append(Letter(lines, lambda: None))
        for intake in (before, after):
            intake.attach(feed, False, Counter(), lambda: None)
        await asyncio.sleep(0)
        assert sum(bool(turn.reading) for turn in before.queue.pending) == 2
        after.resume(None, before.state(in_use=False))
        return after.queue.pending

    turns = asyncio.run(waiting_after_a_restart())
    assert learned(turns) == [[4, 9]] and not any(turn.reading for turn in turns)


def test_a_first_value_that_proves_wild_is_reported_and_hides_no_later_one():
    notes = []
    sampler = Sampler("a", feed_of(), notes.append)
    turns = taking(sampler, [(raw, 1) for raw in [4e9, *range(1, 12), 3e9]])
    assert turns[-1].gap == "rejected"
    assert len(notes) == 1 and 'the first value of "raw"' in notes[0]


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.001)


async def test_a_references_file_is_read_again_as_it_grows(tmp_path, monkeypatch, caplog):
    async def rows():
        for t in range(4):
            yield t, t
        await asyncio.Event().wait()

    monkeypatch.setattr(reference_file, "_POLL_SECONDS", 0.01)
    intake, feed = (
        Intake("a", rows()),
        feed_of(time_column="t", reference={"file": "r.csv", "window": 1}),
    )
    intake.attach(feed, False, Counter(), lambda: None, tmp_path)
    await until(lambda: len(intake.queue.pending) == 4)
    assert 'there is no file "r.csv"' in caplog.text
    for count, text in enumerate(["t,ref\n1,10\n", "t,ref\n1,10\n0,20\n"], 1):
        (tmp_path / "r.csv").write_text(text)
        await until(lambda count=count: len(learned(intake.queue.pending)) == count)
    assert learned(intake.queue.pending) == [[1, 10], [0, 20]]
    intake.close()


COLUMNS = {"v": [2.0, 5.0, 8.0], "u": [1.0, None, 7.0], "y": [3.0, 6.0, None]}
FRAME = pd.DataFrame(COLUMNS)


@pytest.mark.parametrize(
    "rows",
    [
        lambda: library("polars").DataFrame(COLUMNS),
        lambda: COLUMNS,
        lambda: FRAME.set_index("v"),
        lambda: (FRAME[["v", "u"]], FRAME.y),
        lambda: (library("polars").DataFrame(COLUMNS).drop("y"), FRAME[["y"]]),
        lambda: (FRAME[["u", "v"]].to_numpy(), FRAME.y.to_numpy()),
        lambda: np.ma.masked_equal([[1, 2, 3], [-999, 5, 6], [7, 8, -999]], -999),
    ],
    ids=["polars", "columns", "index", "named-X", "polars-X", "X", "masked"],
)
async def test_a_programs_own_rows_are_read_by_name_and_masked_values_are_missing(rows):
    intake, counters = Intake("a", rows()), Counter()
    intake.attach(difflms.build(stream_scenario()).feed(0), False, counters, lambda: None)
    await until(lambda: intake.queue.ended)
    found = [[[*unpack(x), d] for x, d in turn.reading] for turn in intake.queue.pending]
    np.testing.assert_equal(found, [[[1, 2, 3]], [], [[7, 8, NAN]]])
    assert not counters

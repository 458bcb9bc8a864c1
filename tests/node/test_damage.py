"""Files as loggers and dashboards leave them: a few damaged lines cost only themselves."""

import math

import numpy as np
import pytest

from difflms.node.tables.reader import Table
from difflms.node.tables.times import TimeParser
from difflms.protocol.errors import InputError
from difflms.protocol.feeds import Dialect
from support import close

NAN = math.nan


def read(folder, text, texts=("t",), numbers=("u", "y"), only=None, **form):
    (folder / "s.csv").write_bytes(text.encode())
    table = Table(folder / "s.csv", Dialect(**form), numbers=numbers, texts=texts, only=only)
    return np.concatenate([block.numbers for block in table.blocks()]), "\n".join(table.notes)


def logged(rows=30):
    return ["t,u,y,battery", *(f"{n},{n}.25,{2 * n}.75,3.3" for n in range(rows))]


DAMAGE = {
    "zeros": "\0" * 500 + "25,3.75,3.3",
    "torn": "19,19.20,20.25,40.75,3.3",
    "cut": "19,19.25,3",
    "stray quote": '19,"19.25,38.75,3.3',
    "message": "rst:0x1 (POWERON_RESET),boot:0x13",
    "noise": "19,ÿÿ,ÿ,ÿ",
}


@pytest.mark.parametrize("rows", [30, 3000])
@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_line_costs_only_itself(tmp_path, kind, rows):
    lines = logged(rows)
    lines[rows - 9] = DAMAGE[kind]
    expected = [[n + 0.25, 2 * n + 0.75] for n in range(rows)]
    expected[rows - 10] = [NAN, NAN]
    # With no time, the lost row keeps its round.
    found, notes = read(tmp_path, "\n".join(lines) + "\n", texts=())
    close(found, expected, 0)
    assert f"line {rows - 8} is damaged" in notes
    found, _ = read(tmp_path, "\n".join(lines) + "\n")
    close(found, np.delete(expected, rows - 10, axis=0), 0)


def test_a_bad_cell_leaves_the_others(tmp_path):
    found, notes = read(tmp_path, "\n".join([*logged(9), "9,ERR,7,3.3", "10,1,2,3.3\n"]))
    close(found[-2:], [[NAN, 7], [1, 2]])
    assert "line 11" in notes and "'ERR'" in notes


def test_a_file_that_stops_within_its_last_number_gets_a_warning(tmp_path):
    assert "line 3 has no line end" in read(tmp_path, "t,u,y\n1,2,70.5\n2,3,7")[1]
    assert not read(tmp_path, "t,u,y\n1,2,70.5\n2,3,7.5")[1]


def test_zeros_set_aside_at_the_end_are_no_long_line(tmp_path):
    assert len(read(tmp_path, "\n".join(logged()) + "\n" + "\0" * (3 << 20))[0]) == 30


def test_a_file_that_is_often_unreadable_is_refused(tmp_path):
    lines = [line + ",x" * (n % 3 == 1) for n, line in enumerate(logged())]
    with pytest.raises(InputError, match=r"line 2: 5 cells.*10 of 30 rows"):
        read(tmp_path, "\n".join(lines) + "\n")


def test_rows_that_only_leave_out_empty_cells_are_whole(tmp_path):
    found, notes = read(tmp_path, "\n".join(line.removesuffix(",3.3") for line in logged()))
    assert np.isfinite(found).sum() == 60 and not notes


def test_a_header_may_span_lines_and_have_several_lines_of_units(tmp_path):
    text = '"TOA5","x"\n"t","u\r\n(mV)","y"\n"TS","mV","ppb"\n"","Avg","Avg"\n"1",2,3\n'
    found, notes = read(tmp_path, text, numbers=["u (mV)", "y"])
    close(found, [[2, 3]])
    assert "1 line above" in notes and "line 5, which holds units" in notes


def test_a_loggers_empty_units_are_no_row(tmp_path):
    close(read(tmp_path, 'TOA5,x\nt,u,y\nTS,"",""\n"",Smp,Smp\n1,2,3\n')[0], [[2, 3]])


@pytest.mark.parametrize(
    "rows", ["1,21.5 °C,40%\n2,0,41%\n", '1,"21,5 °C",40 %\n2,"0,0 °C",41 %\n']
)
def test_cells_may_hold_their_unit(tmp_path, rows):
    close(read(tmp_path, "t,u,y\n" + rows)[0], [[21.5, 40], [0, 41]])


@pytest.mark.parametrize("usual", ["950 W", "950"])
def test_mixed_units_are_refused(tmp_path, usual):
    with pytest.raises(InputError, match=r'line 3002: "u" has mixed units'):
        read(tmp_path, "t,u,y\n" + f"1,{usual},2\n" * 3000 + "2,1.2 kW,2\n3,950 W,2\n")


def influx(*series):
    rows = (
        f",,0,2025-03-01T{hour:02}:00:00Z,{value},u,{measurement},{firmware}\n"
        for measurement, firmware, hours, value in series
        for hour in hours
    )
    return ",result,table,_time,_value,_field,_measurement,firmware\n" + "".join(rows)


LONG = {"texts": ["_field", "_time"], "numbers": ["_value"], "only": {"u"}}


def test_two_series_at_once_are_refused_until_one_is_chosen(tmp_path):
    text = influx(("air", 1, [*range(9)] * 50, 5), ("cpu", 1, [*range(9)] * 50, 70))
    with pytest.raises(InputError, match=r'data\.where\._measurement = "air"'):
        read(tmp_path, text, **LONG)
    close(read(tmp_path, text, **LONG, where={"_measurement": "cpu"})[0], [[70]] * 450)
    assert len(read(tmp_path, influx(("air", 1, [1, 2], 5), ("air", 2, [3], 5)), **LONG)[0]) == 3


def test_a_failed_export_is_refused_with_its_error(tmp_path):
    failure = '\n#datatype,string,string\n,error,reference\n,"out of memory",576\n'
    with pytest.raises(InputError, match='"out of memory"'):
        read(tmp_path, influx(("air", 1, range(9), 5)) + failure, **LONG)


def times(folder, text, columns, zone=None):
    (folder / "s.csv").write_text(text)
    table = Table(folder / "s.csv", Dialect(), numbers=["u"], texts=columns)
    parser = TimeParser(table, columns, None, zone)
    found = [
        parser.read([*zip(*block.texts, strict=True)], block.lines.astype(int).tolist())
        for block in table.blocks()
    ]
    return np.concatenate(found), "\n".join(table.notes)


@pytest.mark.parametrize("day", [30, 31])
def test_a_date_that_does_not_exist_costs_its_row(tmp_path, day):
    text = "y,m,d,h,u\n" + "".join(f"1970,1,2,{h},1\n" for h in range(9)) + f"1970,4,{day},24,1\n"
    found, notes = times(tmp_path, text, [*"ymdh"], "+01:00")
    last = (31 + 28 + 31 + 30) * 24 if day == 30 else NAN
    close(found / 3600 + 1, [*range(24, 33), last], 0)
    assert ("line 11" in notes) == (day == 31)


def test_dates_that_follow_one_another_show_their_order(tmp_path):
    rows = "".join(f"1/{2 + h // 24}/1970 {h % 24}:00,1\n" for h in range(48))
    found, notes = times(tmp_path, "t,u\n" + rows, ["t"])
    close(found / 3600, range(24, 72), 0)
    assert "took the month to come first" in notes


def test_a_zone_that_the_file_states_is_not_passed_over_in_silence(tmp_path):
    text = "(UTC-05:00) Eastern\nt,u\n2024-01-01,1\n"
    assert 'data.timezone = "-05:00"' in times(tmp_path, text, ["t"])[1]
    assert "timezone" not in times(tmp_path, text, ["t"], "-05:00")[1]

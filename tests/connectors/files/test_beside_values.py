"""What stands beside a value, or in its cell, is used or named."""

from datetime import UTC, datetime, timedelta

import pytest

from connectors.errors import InputError
from connectors.files import FileSettings
from connectors.files import text as text_files
from connectors.files.series import SeriesReader

DAY = datetime(2024, 1, 13, tzinfo=UTC)


@pytest.fixture
def read(tmp_path):
    """By tag, the samples as (minute, value or quality); and the table's export."""

    def samples(text, **settings):
        (tmp_path / "f.csv").write_text(text.replace("@", "2024-01-13 00:"), encoding="utf-8")
        reader = SeriesReader([tmp_path / "f.csv"], FileSettings(**settings), UTC)
        found = {}
        for s in (sample for block in reader.blocks() for sample in block):
            minute = (s.time_s - DAY.timestamp()) / 60
            found.setdefault(s.tag, []).append((minute, s.quality.name if s.quality else s.value))
        return found, reader.exports[0]

    return samples


def said(export):
    return " ".join(export.describe()["cautions"])


@pytest.mark.parametrize(
    "header",
    [
        "time,T 1.NH4 value,T 1.NH4 quality,T 1.NO3 value,T 1.NO3 quality",
        "time,NH4.PV,NH4.Q,NO3.PV,NO3.Q",
        "time,NH4Value,NH4Quality,NO3Value,NO3Quality",
        "time,NH4 (mg/L),NH4_flag,NO3 (mg/L),NO3_flag",
        "time,nh4_mg_l,nh4_flag,no3_mg_l,no3_flag",
        "time,Value (NH4),Quality (NH4),Value (NO3),Quality (NO3)",
        "time,NH4,Quality NH4,NO3,Quality NO3",
        "time,NH4 Wert,NH4 Status,NO3 Wert,NO3 Status",
        "time,NH4,NH4 status code,NO3,NO3 status code",
        "time,NH4,Quality,NO3,Quality.1",
        ",NH4,,NO3,\ntime,Value,Quality,Value,Quality",
    ],
)
def test_each_quality_judges_its_own_value_alone(read, header):
    found, export = read(f"{header}\n@01,1.5,0,5.5,0\n@02,2.5,0,1.5,1\n", good_quality=[0])
    assert list(found.values()) == [[(1, 1.5), (2, 2.5)], [(1, 5.5), (2, "BAD")]]
    assert not said(export)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("time,NH4,NO3,probe 2 quality\n@01,1,2,0\n", "probe 2 quality"),
        ("time,NH4,NO3,check\n@01,1,2,Good\n@02,1,2,Bad\n", "check"),
        ("time,tag,value,quality,status\n@01,a,1,Good,3\n", "status"),
        ("time,tag,value,received\n@01,a,1,@05\n@02,a,1,@06\n", "received"),
        ("time,NH4,NH4_ok,Blower fault\n@01,1,0,0\n", "NH4_ok"),
        ("time,nh4_conc,nh4_flag,no3\n@01,1,E,2\n", "nh4_flag"),
        ("time,NH4,Sts_00,NO3\n@01,1,E,2\n", "Sts_00"),
        ("time,NH4,Status\n@01,1,3\n", "Status"),
        ("time,a,b,time zone\n@01,1,2,CET\n", "time zone"),
    ],
)
def test_a_quality_or_time_that_is_not_used_is_named(read, text, column):
    assert said(read(text)[1]).endswith(f"judge a value: {column!r}")


def test_a_value_with_a_time_of_its_own_gets_that_time(read):
    found, _ = read("time,NH4,NH4 time,NO3,NO3 time,DO\n@10,1,@01,2,@02,3\n@20,4,@11,5,@12,6\n")
    assert found == {"DO": [(10, 3), (20, 6)], "NH4": [(1, 1), (11, 4)], "NO3": [(2, 2), (12, 5)]}


def test_numbered_tags_get_their_names_from_the_table_above(read):
    legend = ";Tagname,TTagIndex,TagType,TagDataTyp\nSBR\\NH4,  0,2, 1,\nSBR\\NO3,  1,2, 1,\n"
    rows = "".join(
        f"01/13/2024,00:0{minute}:00,250,  {tag},  {minute + 5 * tag}.00, , ,{2 * minute + tag},\n"
        for minute in range(3)
        for tag in range(2)
    )
    header = ";Date,Time,Millitm,TagIndex,Value,Status,Marker,Internal\n"
    found, export = read(legend + header + rows)
    assert found == {"SBR\\NH4": [(0, 0), (1, 1), (2, 2)], "SBR\\NO3": [(0, 5), (1, 6), (2, 7)]}
    assert "'Millitm', 'Internal'" in said(export)


def minutes(row, count=30):
    return "".join(row(f"{DAY + timedelta(minutes=n):%Y-%m-%d %H:%M}", n) for n in range(count))


@pytest.mark.parametrize(
    ("header", "rows", "tags"),
    [
        ("time,train,a", ["1,1.5", "2,7.5"], ["1.a", "2.a"]),
        ("time,id,value", ["101,1.5", "102,7.5"], ["101", "102"]),
        (
            "time,side,depth,a",
            ["N,top,1.5", "N,low,7.5", "S,top,2", "S,low,3"],
            ["N.top.a", "N.low.a", "S.top.a", "S.low.a"],
        ),
    ],
)
def test_rows_on_one_time_are_told_apart_by_any_label(read, header, rows, tags):
    found, _ = read(f"{header}\n" + minutes(lambda t, _: "".join(f"{t},{r}\n" for r in rows)))
    assert list(found) == tags
    assert [{value for _, value in found[tag]} for tag in tags[:2]] == [{1.5}, {7.5}]


@pytest.mark.parametrize("piece_bytes", [2**20, 800])
def test_signals_that_nothing_tells_apart_are_refused(read, monkeypatch, piece_bytes):
    monkeypatch.setattr(text_files, "PIECE_BYTES", piece_bytes)
    one, other = (minutes(lambda t, n, low=low: f"{t},{low + n / 100}\n", 40) for low in (1, 7))
    with pytest.raises(InputError, match=r"samples of 'a' share their time.*several signals"):
        read(f"time,a\n{one}{other}")


def test_stamps_that_have_lost_their_seconds_are_read_with_a_caution(read):
    found, export = read("time,a\n" + minutes(lambda t, n: f"{t},{n}.1\n{t},{n}.4\n{t},{n}.7\n"))
    assert len(found["a"]) == 90
    assert "60 samples share their time" in said(export)


def test_a_row_that_stands_twice_needs_no_word(read):
    assert not said(read("time,a\n" + minutes(lambda t, n: f"{t},{n}\n" * 2))[1])


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        (["0.83 mg/L", "1.2 mg/L"], [0.83, 1.2], "mg/L"),
        (["830 µg/L", "1.2 mg/L"], [0.83, 1.2], "mg/L"),
        (["0,83 mg N/l", "1,234 mg N/l"], [0.83, 1.234], "mg N/l"),
        (["1.234,5 m³/h", "1.234 m³/h"], [1234.5, 1234], "m3/h"),
        (["-1.5°C", "12"], [-1.5, 12], "°C"),
        (["45%", "#N/A"], [45, "BAD"], "%"),
        (["1 fill/draw", "2 react"], ["1 fill/draw", "2 react"], None),
    ],
)
def test_units_in_cells_are_read(read, cells, values, unit):
    found, export = read("time;a\n" + "".join(f"@0{n};{cell}\n" for n, cell in enumerate(cells)))
    assert [value for _, value in found["a"]] == pytest.approx(values)
    assert export.units.get("a") == unit


def test_one_value_in_another_unit_costs_no_other(read):
    rows = minutes(lambda t, n: f"{t},{'55 °F' if n == 0 else '13 °C'},2 mg/L\n")
    found, export = read(f"time,a,b\n{rows}")
    assert [value for _, value in found["a"]] == ["BAD"] + [13] * 29
    assert [value for _, value in found["b"]] == [2] * 30
    assert "'a' in °F, and not in °C, are taken as bad: 1" in said(export)


NIGHT = ["13 23:56", "13 23:58", "13 00:00", "14 00:02", "14 00:04"]


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1), slice(3)])
@pytest.mark.parametrize("tags", ["a", "ab"])
def test_midnight_under_the_old_date_closes_that_day(read, order, tags):
    rows = "".join(f"2024-01-{stamp},{tag},1\n" for stamp in NIGHT[order] for tag in tags)
    found, export = read(f"time,tag,value\n{rows}")
    for tag in tags:
        assert [minute for minute, _ in found[tag]] == [1436, 1438, 1440, 1442, 1444][order]
    assert f"read as 24:00: {len(tags)}, the first at row" in said(export)


@pytest.mark.parametrize("second", "ab")
def test_a_day_that_starts_again_keeps_its_midnight(read, second):
    day = [f"2024-01-13 {hour:02}:00" for hour in range(24)]
    rows = "".join(f"{stamp},{tag},1\n" for tag in ("a", second) for stamp in day)
    found, export = read(f"time,tag,value\n{rows}")
    assert max(minute for minute, _ in found[second]) == 23 * 60
    assert not said(export)


def test_another_row_far_out_of_line_is_named(read):
    rows = minutes(lambda t, n: f"{t.replace('2024', '2023') if n == 9 else t},1\n")
    assert "as they stand: 1, the first at row 11" in said(read(f"time,a\n{rows}")[1])


@pytest.mark.parametrize(("good", "bad"), [("True", "False"), ("1", "0")])
def test_a_column_that_asks_whether_a_value_is_good_is_its_quality(read, good, bad):
    found, _ = read(f"Tag,Timestamp,Value,IsGood\na,@01,1.5,{good}\na,@02,2.5,{bad}\n")
    assert found == {"a": [(1, 1.5), (2, "BAD")]}


@pytest.mark.parametrize("label", ["", "SBR"])
def test_reactors_that_are_numbered_under_unit_are_told_apart(read, label):
    rows = "".join(f"@0{m},{label}{r},{r}.{m},{r + 4}.{m}\n" for m in range(5) for r in (1, 2))
    found, _ = read("time,Unit,nh4,no3\n" + rows)
    assert found[f"{label}2.nh4"] == [(m, 2 + m / 10) for m in range(5)]

from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.errors import InputError
from connectors.files import FileSettings
from connectors.files import text as text_files
from connectors.files.series import SeriesReader, read_series
from connectors.files.spool import Spool
from connectors.samples import Quality, Sample, SampleBlock

AMSTERDAM = ZoneInfo("Europe/Amsterdam")
DAY_S = datetime(2024, 1, 13, tzinfo=UTC).timestamp()


@pytest.fixture
def read(tmp_path):
    """Samples as (tag, minutes after 13 January 2024, value), or with `BAD` for the value."""

    def samples(*texts, tags=None, zone=UTC, **settings):
        paths = [tmp_path / f"f{number}.csv" for number in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_text(text.replace("@", "2024-01-13 00:"), encoding="utf-8")
        return [
            (s.tag, (s.time_s - DAY_S) / 60, s.quality.name if s.quality else s.value)
            for block in read_series(paths, FileSettings(**settings), zone, tags)
            for s in block
        ]

    return samples


@pytest.mark.parametrize(
    "text",
    [
        "time,a,b\n@01,1.5,\n@02,,2\n",
        "time,a,b\n@01,1.5\n@02,NaN,2,\n",
        "b|a|Zeit\n|1,5|@01\n2||@02",
        'Plant\nFrom,2024-01-13\nTo,2024-01-14\n\ntime,a,b\n,mg/L,%\n@01, "1.5",\n@02,,2\nEnd\n',
        ",a,b\n@01,1.5,\n@02,,2\n",
        "n,time,a [mg/L],b (%)\n1,@01,1.5,\n2,@02,,2\n",
        "time,a （mg/L）,b ［%］\n@01,1.5,\n@02,,2\n",
        "@01,a,1.5\n@02,b,2\n",
        "meetpunt;tijd;meting\na;@01;1,5\nb;@02;2\n",
        "Tag,Description,Time,Value,Unit\nA ,first,@01,1.5,mg/L\nb,second,@02,2,%\n",
        "Date,Time,a,b\n13/01/2024,00:01,1.5,\n13/01/2024,00:02:00,,2\n",
        "Date,Time,a,b\n45304,0.000694444,1.5,\n45304,0.001388889,,2\n",
        '"a Time";"a ValueY";"b Time";"b ValueY"\n@01;1,5;@02;2\n',
        "Local time,Time (UTC),a,b\n2024-01-13 01:01,@01,1.5,\n2024-01-13 01:02,@02,,2\n",
        "time,a,b\n@01,1.5,\ntime,a,b\n@02,,2\n",
        ",result,table,_time,_value,_field\n,,0,@01:00Z,1.5,a\n\n#group,false,false,false,false,true"
        "\n,result,table,_time,_value,_field\n,,1,@02:00Z,2,b\n",
    ],
)
def test_layouts(read, text):
    assert read(text, tags=["a", "b"]) == [("a", 1, 1.5), ("b", 2, 2)]


@pytest.mark.parametrize(
    "text",
    [
        "time,reactor,a\n@01,R1,1\n@01,R2,2\n",
        "time,reactor,tag,value\n@01,R1,a,1\n@01,R2,a,2\n",
        "time,becken,a,b\n@01,R1,1,\n@01,R2,2,\n",
    ],
)
def test_reactors_in_one_column_are_never_mixed(read, text):
    assert read(text) == [("R1.a", 1, 1), ("R2.a", 1, 2)]
    with pytest.raises(InputError, match=r"'a' fits both 'R1.a' and 'R2.a'"):
        read(text, tags=["a"])


def test_equal_names_are_told_apart(read):
    assert read(",R1,R2\ntime,a,a\n@01,1,2\n") == [("R1.a", 1, 1), ("R2.a", 1, 2)]
    assert read("time,T,t\n@01,1,2\n", tags=["T"]) == [("T", 1, 1)]
    assert read("time,value\n@01,1\n", "time,value\n@01,2\n") == [("f0", 1, 1), ("f1", 1, 2)]


def test_measurements_are_not_mistaken_for_structure(read):
    assert read("time,T,Tank\n@01,0.5,6.5\n") == [("T", 1, 0.5), ("Tank", 1, 6.5)]
    assert read("time,a,remarks\n@01,1,checked\n", tags=["a"]) == [("a", 1, 1)]


def test_words(read):
    cells = ["Bad", "#N/A", "I/O Timeout", "inf", "TRUE", "feed", "null", "3"]
    text = "time,a\n" + "".join(f"@0{minute},{cell}\n" for minute, cell in enumerate(cells))
    assert [value for _, _, value in read(text)] == [*["BAD"] * 4, 1, "feed", 3]


@pytest.mark.parametrize(
    ("name", "good", "uncertain", "bad"),
    [
        ("Quality", "Good NonSpecific", "Uncertain", "Bad OffScan"),
        ("Quality", 192, 64, 0),
        ("Quality", 100, 68, 0),
        ("StatusCode", 0, "0x40920000", -2144600064),
    ],
)
def test_quality_columns(read, name, good, uncertain, bad):
    expected = [("a", 1, 5), ("a", 2, "UNCERTAIN"), ("a", 3, "BAD")]
    assert (
        read(f"time,tag,value,{name}\n@01,a,5,{good}\n@02,a,5,{uncertain}\n@03,a,,{bad}\n")
        == expected
    )
    wide = f"time,a,a quality\n@01,5,{good}\n@02,5,{uncertain}\n@03,5,{bad}\n"
    assert read(wide) == expected


def test_a_quality_of_zero_or_one_is_refused_until_settled(read):
    text = "time,tag,value,quality\n@01,a,5,0\n@02,a,6,1\n"
    with pytest.raises(InputError, match="good_quality"):
        read(text)
    assert read(text, good_quality=[0]) == [("a", 1, 5), ("a", 2, "BAD")]


def test_the_date_order_is_found_far_into_a_file_or_in_its_neighbour(read):
    early = "time,a\n" + "1/2/2024 10:00,1\n" * 400
    with pytest.raises(InputError, match=r"row 2: the date 1/2/2024 is ambiguous.*date_order"):
        read(early)
    assert read(early + "1/13/2024 0:00,2\n")[0] == ("a", -11 * 1440 + 600, 1)
    assert read(early, "time,a\n13/1/2024 0:00,2\n")[-1] == ("a", 19 * 1440 + 600, 1)


def test_a_first_day_that_reads_alike_both_ways_settles_nothing(read):
    text = "time,a\n" + "1/1/2024 10:00,1\n" * 400 + "1/2/2024 10:00,1\n"
    with pytest.raises(InputError, match="ambiguous"):
        read(text)


def test_a_quiet_tag_in_the_repeated_hour_leans_on_the_others(read):
    rows = ["01:50,a,1", "02:10,a,2", "02:50,a,3", "02:10,a,4", "02:20,b,5", "03:00,a,6"]
    text = "time,tag,value\n" + "".join(f"2024-10-27 {row}\n" for row in rows)
    minutes = [minute for _, minute, _ in read(text, zone=AMSTERDAM)]
    assert np.diff(minutes).tolist() == [20, 40, 20, 10, 40]


@pytest.mark.parametrize(
    ("choice", "steps_min"), [("first", [60, 120]), ("second", [120, 60]), ("skip", [180])]
)
def test_one_pass_through_the_repeated_hour_needs_a_setting(read, choice, steps_min):
    text = "time,a\n2024-10-27 01:30,1\n2024-10-27 02:30,2\n2024-10-27 03:30,3\n"
    with pytest.raises(InputError, match=r"row 3: 2024-10-27 02:30:00 is ambiguous"):
        read(text, zone=AMSTERDAM)
    found = read(text, zone=AMSTERDAM, repeated_hour=choice)
    assert np.diff([minute for _, minute, _ in found]).tolist() == steps_min


def test_skipped_rows_are_counted_by_cause(tmp_path):
    good = [f"2024-03-31 01:{minute:02},a,1" for minute in range(20)]
    odd = ["2024-03-31 02:30,a,1", "2024-03-31 03:00,a,", "Total,a,20", "2024-03-31 03:01,,1"]
    path = tmp_path / "f.csv"
    path.write_text("\n".join(["time,tag,value", *good, *odd, "2024-03-31 03:02,a,1,5"]))
    reader = SeriesReader([path], FileSettings(missing_hour="skip"), AMSTERDAM)
    assert sum(map(len, reader.blocks())) == 20
    assert {cause: (s.rows, s.first_row) for cause, s in reader.exports[0].skipped.items()} == {
        "in the hour that clocks skip": (1, 22),
        "without a value": (1, 23),
        "with an unreadable time": (1, 24),
        "without a tag": (1, 25),
        "with more cells than the header": (1, 26),
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("time,a\n", "no rows with a date and time"),
        ("time,tag\n@01,a\n", "no column of values"),
        ("time,a\n" + "@01,1,5\n" * 5, "row 2: 5 of 5 rows with more cells"),
        (
            "time,a\n" + "@01,1\n" * 400 + "13 Foo,1\n" * 20,
            "row 402: 20 of 420 rows with an unread",
        ),
        ("time,a\n" + "@01,1\n" * 400 + '@02,"1\n@03,2\n', "row 402: a quotation mark is never"),
        ("time,a,b\n@01,1,2\ntime,b,a\n@02,2,1\n", "second header that differs"),
        ("time;a\n@01;1.234\n", "1.234 is ambiguous"),
        ("time,tag,value,unit\n@01,a,1,m\n@02,a,3,ft\n", "both m and ft"),
        ("time,a\n13/1/2024,1\n1/14/2024,1\n", "not all in one order"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=f"f0.csv.*{message}"):
        read(text)


@pytest.mark.parametrize("piece_bytes", [16, 37, 1000])
def test_the_size_of_the_pieces_does_not_matter(tmp_path, monkeypatch, piece_bytes):
    monkeypatch.setattr(text_files, "PIECE_BYTES", piece_bytes)
    rows = "".join(f'2024-01-13 00:{n:02},"é\r\n{n}",{n}\r\n' for n in range(40))
    path = tmp_path / "f.csv"
    path.write_bytes(f"Title\r\n\r\ntime,remark step,a\r\n{rows}".encode("utf-16"))
    found = [s.value for block in read_series([path], FileSettings(), UTC, ["a"]) for s in block]
    assert found == list(range(40))


def test_a_folder_may_hold_other_files(tmp_path):
    (tmp_path / "notes.txt").write_text("Exported by the night shift.\n")
    (tmp_path / "~$open.xlsx").write_bytes(b"\x01" * 100)
    (tmp_path / "a.csv").write_text("time,a\n2024-01-13,1\n")
    reader = SeriesReader([tmp_path], FileSettings(), UTC)
    assert [list(block) for block in reader.blocks()] == [[Sample("a", DAY_S, 1.0, Quality.GOOD)]]
    assert len(reader.ignored) == 1
    assert "notes.txt" in reader.ignored[0]


@given(st.lists(st.lists(st.integers(0, 60), max_size=30), max_size=6), st.integers(1, 50))
def test_the_spool_is_a_stable_sort_that_splits_no_instant(runs, size):
    numbers = iter(range(1000))
    added = [[Sample(f"t{h % 3}", 3600.0 * h, f"w{next(numbers)}") for h in run] for run in runs]
    with Spool() as spool:
        for run in added:
            spool.add(SampleBlock.of(run))
        blocks = list(spool.blocks(size))
    expected = sorted((sample for run in added for sample in run), key=lambda s: s.time_s)
    assert [sample for block in blocks for sample in block] == expected
    assert all(a.time_s[-1] < b.time_s[0] for a, b in pairwise(blocks))

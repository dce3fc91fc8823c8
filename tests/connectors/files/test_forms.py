"""Layouts of historians and loggers. Each holds `a` = 1, 2, 3 at 23:40, 23:50 and 00:00."""

from datetime import UTC, datetime, timedelta

import openpyxl
import pytest

from connectors.files import FileSettings
from connectors.files import text as text_files
from connectors.files.series import SeriesReader

FIRST = datetime(2024, 5, 20, 23, 40, tzinfo=UTC)
TIMES = [FIRST + timedelta(minutes=10 * step) for step in range(3)]
EXPECTED = [(time.timestamp(), value) for value, time in enumerate(TIMES, start=1)]


def body(pattern):
    return "".join(f"{t:{pattern}}\n".replace("#", str(n)) for n, t in enumerate(TIMES, start=1))


ISO = "%Y-%m-%d %H:%M"


def opened(tmp_path, text, tags=None, **settings):
    (tmp_path / "f.csv").write_text(text, encoding="utf-8")
    return SeriesReader([tmp_path / "f.csv"], FileSettings(**settings), UTC, tags)


def samples(reader, tag="a"):
    return sorted((s.time_s, s.value) for block in reader.blocks() for s in block if s.tag == tag)


PREAMBLES = {
    "start and stop": f"Start,2024-05-20,Stop,2024-05-21\n,a,,b\n{body(f'{ISO},#,{ISO},7')}",
    "dates in a column": f"Start time,2024-05-20\nEnd time,2024-05-21\n,a\n{body(ISO + ',#')}",
    "a date in the unit row": f"10m,a,b\n2024-05-20,m,ft\n*,LT1,LT2\n{body(ISO + ',#,7')}",
    "dates in the name and unit rows": f"2024-05-20,a,b\n2024-05-21,m,ft\n{body(ISO + ',#,7')}",
    "a date in the last row": f"10m,a\n2024-05-20,m\n2024-05-21,LT1\n{body(ISO + ',#')}",
    "a bare date above": f"2024-05-19\ntime,a\n{body(ISO + ',#')}",
    "a table of calibrations": "Date,Slope,Zero\n2024-05-01,1.02,0\n2024-05-08,1.01,0\n\n"
    f"Time,a,b\n{body(ISO + ',#,7')}",
    "daily means of the same tags": f"Day,a,b\n2024-05-20,9,9\nTime,a,b\n{body(ISO + ',#,7')}",
    "a table of tags": "Tag,First,Highest\na,2024-05-20,3\nb,2024-05-20,7\n"
    f"n,Stamp,a,b\n{body(f'0,{ISO},#,7')}",
    "names over the times": f"a,,b,\n{body(f'{ISO},#,{ISO},7')}",
    "names over the times, and no last cell": f"b,,a\n{body(f'{ISO},7,{ISO},#')}",
    "names over headings": f"a,,b,\nTimestamp,Value,Timestamp,Value\n{body(f'{ISO},#,{ISO},7')}",
    "counts of values": ",a,,b\nNumber of Values:,3,Number of Values:,3\n"
    + body(f"{ISO},#,{ISO},7"),
    "values before their times": f"b,,a,\n{body(f'7,2024-05-01 %H:%M,#,{ISO}')}",
    "pairs of Excel's days": "Start,45432,Stop,45433\n,b,,a\n45432.5,7,45432.986111,1\n"
    ",,45432.993056,2\n,,45433,3\n",
    "a column between pairs": f",b,,,a\n{body(f'{ISO},7,,{ISO},#')}",
    "the query beside the table": "Start,2024-05-20,,,a\n"
    + body(f",,,{ISO},#").replace(",,,", "End,2024-05-21,,", 1),
}
SPREAD = {
    "five columns": "Month,Day,Year,Hour,Minute,a\n" + body("%m,%d,%Y,%H,%M,#"),
    "six, in Dutch": "Titel\na;Jaar;Maand;Dag;Uur;Min;Sec\n" + body("#;%y;%m;%d;%H;%M;%S"),
    "mm twice": "YYYY,MM,DD,hh,mm,a\n-,-,-,-,-,m\n" + body("%Y,%m,%d,%H,%M,#"),
    "and a clock": "Year,Month,Day,Time,a\n" + body("%Y,%m,%d,%H:%M,#"),
    "a date and two": "Date,Hour,Minute,a\n" + body("%d/%m/%Y,%H,%M,#"),
    "the day of the year": "Year,DOY,HHMM,a\n" + body("%Y,%j,%H%M,#"),
    "beside a whole time": "time,Year,Month,Day,a\n" + body(ISO + ",1999,1,1,#"),
    "a date in the heading": "Day fraction since midnight on 5/20/2024,a\n"
    "0.986111,1\n0.993056,2\n1.000000,3\n",
}


@pytest.mark.parametrize("name", PREAMBLES | SPREAD)
def test_the_samples_are_found(tmp_path, name):
    assert samples(opened(tmp_path, (PREAMBLES | SPREAD)[name])) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "Day fraction since midnight on\tTime(s)\ta\n0.986111111\t40000\t1\n0.993055556\t40600\t2\n"
        "0\t41200\t3\n",
        "Log\nTime,a\n,mg/L\n" + body("%H:%M:%S,#"),
        "a,clock\n" + body("#,%I:%M %p"),
    ],
)
@pytest.mark.parametrize("piece_bytes", [16, 1000])
def test_times_of_day_run_on_from_the_start_date(tmp_path, monkeypatch, text, piece_bytes):
    monkeypatch.setattr(text_files, "PIECE_BYTES", piece_bytes)
    assert samples(opened(tmp_path, text, start_date="2024-05-20")) == EXPECTED


def test_a_unit_row_with_a_date_gives_units_and_the_tag_below_also_names_the_column(tmp_path):
    reader = opened(tmp_path, PREAMBLES["a date in the unit row"], tags=["LT1", "b"])
    assert samples(reader, "LT1") == EXPECTED
    assert reader.exports[0].units == {"LT1": "m", "b": "ft"}
    assert "no samples: 2" in reader.exports[0].describe()["notes"][0]


def test_a_state_in_the_first_row_and_a_remark_below_it_stay_data(tmp_path):
    text = (
        f"time,a,b\n2024-05-20 23:30,Shutdown,Shutdown\n,cleaned,cleaned\n{body(ISO + ',#,7') * 3}"
    )
    assert samples(opened(tmp_path, text))[0] == (EXPECTED[0][0] - 600, "Shutdown")


def test_pairs_of_uneven_length_lose_and_skip_nothing(tmp_path):
    counts, book = {"lab": 2, "flow": 700, "level": 350}, openpyxl.Workbook()
    for pair, (name, count) in enumerate(counts.items()):
        book.active.cell(1, 2 * pair + 2, name)
        for row in range(count):
            time = FIRST.replace(tzinfo=None) + timedelta(minutes=row * (pair + 1))
            book.active.cell(row + 2, 2 * pair + 1, time)
            book.active.cell(row + 2, 2 * pair + 2, row)
    book.save(tmp_path / "f.xlsx")
    reader = SeriesReader([tmp_path / "f.xlsx"], FileSettings(), UTC)
    found = [(s.tag, s.time_s - FIRST.timestamp(), s.value) for b in reader.blocks() for s in b]
    assert found == [
        (name, 60 * row * (pair + 1), row)
        for pair, (name, count) in enumerate(counts.items())
        for row in range(count)
    ]
    assert not any(export.skipped for export in reader.exports)


def test_units_within_names_are_read_and_paths_are_none(tmp_path):
    units = {"N [ppm]0-20": "ppm", "Q_mgd": "mgd", "DO mg/L": "mg/L", "air_Nm3_h": "Nm3/h"}
    others = ["plant/r1/l", "pump_l_1", "level (A)", "R1_ls"]
    reader = opened(tmp_path, f"time,{','.join([*units, *others])}\n2024-05-20{',1' * 8}\n")
    list(reader.blocks())
    assert reader.exports[0].units == units

"""A refusal's advice is followed to the letter, and must then work."""

import re
from zoneinfo import ZoneInfo

import pytest

from connectors.errors import InputError
from connectors.files import FileSettings
from connectors.files.series import read_series

GOOD = "time,a\n2024-01-13 00:01,1\n2024-01-13 00:02,2\n"
CLOCKS = "Day fraction,a\n0.5,1\n0.6,2\n"
# What only the user knows, where the message shows a blank.
KNOWN = {"start_date": "2024-01-13", "good_quality": [0]}


def read(tmp_path, texts, settings):
    paths = [tmp_path / f"f{number}.csv" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    zone = ZoneInfo("Europe/Amsterdam")
    return sum(map(len, read_series(paths, FileSettings(**settings), zone)))


def refusal(tmp_path, texts, settings):
    with pytest.raises(InputError) as refused:
        read(tmp_path, texts, settings)
    return str(refused.value)


def advised(message, given):
    """The settings under each choice that the message offers."""
    for key in re.findall(r"remove (\w+) from \[files\]", message):
        yield {name: value for name, value in given.items() if name != key}
    for key, choices in re.findall(r"set (\w+)(?: = (.*?))? under \[files\]", message):
        for value in [KNOWN[key]] if key in KNOWN else re.findall(r'"(.*?)"', choices):
            yield given | {key: value}


@pytest.mark.parametrize(
    ("text", "given"),
    [
        (CLOCKS, {}),
        (CLOCKS, {"time_column": "Day fraction"}),
        ("time,a\n1/2/2024 10:00,1\n", {}),
        ("time,a\n1/13/2024 10:00,1\n", {"date_order": "dmy"}),
        ("time;a\n2024-01-13;1.234\n", {}),
        ("time,tag,value,quality\n2024-01-13,a,5,0\n2024-01-14,a,6,1\n", {}),
        ("time,a\n2024-10-27 01:30,1\n2024-10-27 02:30,2\n", {}),
        ("time,a\n2024-03-31 01:30,1\n2024-03-31 02:30,2\n", {"timezone": "Europe/Paris"}),
        ("a,moment\n1,1705104060\n2,1705104120\n", {}),
        ("time,Trübung\n2024-01-13,1\n".encode("cp1252"), {"encoding": "utf-8"}),
        (GOOD.replace(",", "~"), {}),
        (GOOD, {"time_column": "when"}),
        (GOOD, {"time_column": "a"}),
        (GOOD, {"header_row": 3}),
        (GOOD, {"delimiter": ";"}),
        (GOOD, {"tag_column": "a"}),
    ],
)
def test_every_setting_that_is_advised_is_new_and_works(tmp_path, text, given):
    options = list(advised(refusal(tmp_path, [text], given), given))
    assert options
    for settings in options:
        assert settings != given
        assert read(tmp_path, [text], settings)


@pytest.mark.parametrize(
    ("texts", "given", "change"),
    [
        (["time,a\n"], {}, "export measurements with times"),
        (["n,a\n1,2\n2,3\n"], {"time_column": "n"}, "export measurements with times"),
        (["Time (s),a\n40000,2\n40060,3\n"], {}, "export measurements with times"),
        (["time,tag\n2024-01-13,a\n"], {}, "export them too"),
        ([GOOD + "13 Foo,1\n" * 2], {"date_order": "dmy"}, "write all times alike in the file"),
        ([GOOD + ",1\n" * 2], {}, "give every row its time in the file"),
        (["Time,a\n15:00,1\n06:00,2\n"], KNOWN, "add a column with the date"),
        (["Time,a\n00:05,1\n00:00,1\n23:55,2\n"], KNOWN, "add a column with the date"),
        (["Time,tag,value\n23:00,a,1\n00:00,b,2\n"], KNOWN, "add a column with the date"),
        ([CLOCKS, CLOCKS], KNOWN, "add a column with the date to each file"),
        ([b"\x1f\x8b" + b"x" * 50], {}, "damaged or cut short; export or copy it again$"),
        ([b"PAR1 and no more"], {}, "damaged or locked; export it again"),
    ],
)
def test_where_no_setting_helps_the_file_must_change(tmp_path, texts, given, change):
    message = refusal(tmp_path, texts, given)
    assert re.search(change, message)
    assert "[files]" not in message

from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.errors import InputError
from connectors.files import FileSettings
from connectors.files.numbers import parse_number, parse_numbers
from connectors.files.small import decimal_marks, read_small, read_times
from connectors.files.zones import offsets_s

AMSTERDAM = ZoneInfo("Europe/Amsterdam")


@pytest.mark.parametrize(
    ("text", "decimal", "number"),
    [
        ("1,234", ",", 1.234),
        ("1,234", ".", 1234),
        ("1.234", ",", 1234),
        ("0,234", ".", 0.234),
        ("1.234,5", ".", 1234.5),
        ("1,234,567.5", ",", 1234567.5),
        ("1\xa0234,5", ",", 1234.5),
        ("1'234.5", ".", 1234.5),
        ("−2,5E-1", ",", -0.25),
        ("1,2,3", ",", None),
        ("1_000", ".", None),
        ("1e999", ".", None),
        ("nan", ".", None),
        ("<0.1", ".", None),
    ],
)
def test_numbers(text, decimal, number):
    assert parse_number(text, decimal) == number


@given(st.lists(st.text("0123456789.,-+e x", max_size=7), min_size=1), st.sampled_from(".,"))
def test_the_fast_path_agrees_with_the_slow_one_or_hands_over(cells, decimal):
    numbers, handed_over = parse_numbers(pa.array(cells), decimal)
    for at, cell in enumerate(cells):
        assert at in handed_over or numbers[at] == parse_number(cell, decimal)


def test_a_mark_that_may_set_off_thousands_is_refused():
    assert decimal_marks(["1,234", "2,5"], "f") == ","
    assert decimal_marks(["1,234"], "f", FileSettings(decimal=".")) == "."
    with pytest.raises(InputError, match=r"f: 1,234 is ambiguous.*decimal"):
        decimal_marks(["1,234", "7"], "f")


@pytest.mark.parametrize(
    "text",
    [
        "2017-11-16T13:35:09Z",
        "2017-11-16 14:35:09",
        "2017-11-16 19:05:09+0530",
        "2017-11-16 08:35:09 -05:00",
        "2017/11/16 14:35:09,000",
        "2017-11-16 14:35:09 CET",
        "2017-11-16T13:35:09.0000000Z",
        "16/11/2017 14:35:09",
        "11/16/17 2:35:09 PM",
        "16.11.2017 14.35.09",
        "16-nov-17 14:35:09",
        "Thu, 16 Nov 2017 13:35:09 GMT",
        "November 16, 2017 2:35:09 p.m.",
        "20171116T133509Z",
        "20171116143509",
        "1510839309",
        "1510839309000000000",
        "43055.607743055556",
        "43055,60774",
    ],
)
def test_spellings_of_one_instant(text):
    instant = datetime(2017, 11, 16, 13, 35, 9, tzinfo=UTC).timestamp()
    order = FileSettings(date_order="mdy") if "PM" in text else FileSettings()
    assert read_times([text], "f", AMSTERDAM, order) == [instant]


def test_twelve_oclock_and_dates_alone():
    cells = ["1/13/2024 12:05 AM", "1/13/2024 12:05 PM", "1/13/2024", "1/12/2024 24:00", "", "x"]
    midnight = datetime(2024, 1, 13, tzinfo=UTC).timestamp()
    expected = [midnight + 300, midnight + 43_500, midnight, midnight, None, None]
    assert read_times(cells, "f", UTC) == expected


@pytest.mark.parametrize("name", ["Europe/Amsterdam", "America/Santiago", "Australia/Lord_Howe"])
def test_every_instant_of_a_year_is_one_of_its_local_times_two_readings(name):
    zone = ZoneInfo(name)
    instants_s = 1_514_764_800.0 + 900 * np.arange(365 * 96)
    moments = [datetime.fromtimestamp(time_s, zone) for time_s in instants_s]
    local_s = np.array([moment.replace(tzinfo=UTC).timestamp() for moment in moments])
    before_s, after_s = offsets_s(local_s, zone)
    second_pass = np.array([moment.fold for moment in moments], dtype=bool)
    assert second_pass.any()
    assert (local_s - np.where(second_pass, after_s, before_s) == instants_s).all()


def test_small_tables_keep_their_row_numbers(tmp_path):
    path = tmp_path / "lab.txt"
    path.write_bytes('sep=;\r\nTitle\r\n\r\na;"b\r\nc"\r\n µm ;2,5\r\n;\r\n'.encode("cp1252"))
    assert read_small(path)[0] == [(2, ("Title", "")), (4, ("a", "b\nc")), (6, ("µm", "2,5"))]

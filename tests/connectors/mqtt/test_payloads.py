import json
import math
import re
import tomllib
from contextlib import suppress
from datetime import UTC, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from connectors.mqtt.documents import parse
from connectors.mqtt.payloads import PayloadReader
from connectors.mqtt.settings import MqttSettings
from connectors.samples import Quality
from connectors.values import Unusable, clean_value
from tests.conftest import ROOT

SCALARS = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=30)
KEYS = st.sampled_from(["value", "time", "quality", "a", "0"])
DOCUMENTS = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


def reader(path=None, **keys):
    return PayloadReader("tag", path, MqttSettings(kind="mqtt", host="127.0.0.1", **keys))


def read(payload, path=None, arrived_s=0.0, **keys):
    """The message's last reading, if any."""
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    *_, reading = [None, *reader(path, **keys).read(parse(payload), arrived_s)]
    if isinstance(reading, Unusable):
        raise reading
    return reading


@settings(max_examples=300)
@given(
    st.binary() | DOCUMENTS | st.fixed_dictionaries({"value": SCALARS, "time": SCALARS}),
    st.sampled_from([None, "a", "a.0", "0.value", "a[a=0].a", "[0][1]", "a[", "[a=]"]),
)
def test_any_payload_gives_a_usable_value_or_a_refusal(payload, path):
    with suppress(Unusable):
        if reading := read(payload, path, timezone="UTC"):
            assert reading.stamp_s is None or math.isfinite(reading.stamp_s)
            assert math.isfinite(clean_value(reading.raw, word_allowed=False))


@given(
    st.floats(-1e200, 1e200),
    st.datetimes(datetime(2005, 1, 1), datetime(2100, 1, 1), timezones=st.timezones()),  # noqa: DTZ001
)
def test_value_and_time_survive_the_trip(value, moment):
    reading = read({"time": moment.isoformat(), "value": value})
    assert (reading.raw, reading.stamp_s) == (value, pytest.approx(moment.timestamp(), abs=1e-6))
    assert clean_value(read(value).raw, word_allowed=False) == value


@pytest.mark.parametrize(
    "stamp", [1510000000, 1510000000000, 1.51e15, 1510000000 * 10**9, "1510000000000",
              "2017-11-06T20:26:40Z", "2017-11-06 21:26:40.0000000+01:00"]
)  # fmt: skip
def test_one_moment_in_its_usual_spellings(stamp):
    assert read({"time": stamp, "value": 1}).stamp_s == 1_510_000_000


def test_a_local_time_needs_its_zone_and_the_repeated_hour_goes_by_arrival():
    payload = {"time": "2023-10-29T02:30:00", "value": 1}
    with pytest.raises(Unusable, match="timezone"):
        read(payload)
    for hour in (0, 1):
        true_s = datetime(2023, 10, 29, hour, 30, tzinfo=UTC).timestamp()
        assert read(payload, arrived_s=true_s + 2, timezone="Europe/Amsterdam").stamp_s == true_s


@pytest.mark.parametrize(
    ("code", "numbering", "quality"),
    [
        ("Good", "opc-da", Quality.GOOD),
        ("UNCERTAIN_LastUsable", "opc-da", Quality.UNCERTAIN),
        ("who knows", "opc-da", Quality.BAD),
        (False, "opc-da", Quality.BAD),
        (192, "opc-da", Quality.GOOD),
        ("192", "opc-da", Quality.GOOD),
        ("0x40", "opc-da", Quality.UNCERTAIN),
        ("true", "opc-da", Quality.GOOD),
        ({"Code": 0, "Symbol": "Good"}, "opc-da", Quality.GOOD),
        ({"code": 0x808C0000}, "opc-ua", Quality.BAD),
        ({"colour": "green"}, "opc-ua", Quality.BAD),
        (0, "opc-da", Quality.BAD),
        (0, "opc-ua", Quality.GOOD),
        (0x808C0000, "opc-ua", Quality.BAD),
    ],
)
def test_quality(code, numbering, quality):
    assert read({"value": 1, "quality": code}, quality_codes=numbering).quality is quality


def test_brackets_in_text_and_long_flat_lists_are_not_nesting():
    assert read({"value": 1, "note": '\\"' + "[" * 99, "rows": [[]] * 99}).raw == 1
    assert read(b"\xef\xbb\xbf 12.5\r\n\0").raw == "12.5"


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("rows[id=Plc.R1.NH4]", 1),
        ("rows[id=Plc.AI[0].PV]", 2),
        ("rows[id=7]", 3),
        ("rows[id=7].limits.high", 9),
        ('rows[id="8"].parts[name=b]', 5),
        ("rows[id=Plc.R1]", None),
        ("rows[1]", 2),
    ],
)
def test_an_entry_is_chosen_by_its_key(path, value):
    parts = [{"name": "a", "value": 4}, {"name": "b", "value": 5}]
    rows = [
        {"id": "Plc.R1.NH4", "value": 1},
        {"id": "Plc.AI[0].PV", "value": 2},
        {"id": 7, "value": 3, "limits": {"high": 9}},
        {"id": "8", "parts": parts},
    ]
    reading = read({"rows": rows}, path)
    assert (reading and reading.raw) == value


def test_time_and_quality_come_from_the_nearest_object_that_has_them():
    device = {"time": 1.6e9, "probes": {"nh4": 2, "no3": {"value": 3, "quality": "good"}}}
    message = {"time": 1.5e9, "quality": "bad", "device": device}
    nh4, no3 = (read(message, f"device.probes.{name}") for name in ("nh4", "no3"))
    assert (nh4.stamp_s, nh4.quality, no3.stamp_s, no3.quality) == (1.6e9, 2, 1.6e9, 0)


@pytest.mark.parametrize("path", [None, "samples", "samples.value", "tags[id=a].history"])
def test_a_batch_gives_every_sample(path):
    batch = [{"time": 1.5e9, "value": 3.4}, {"time": 1.5e9 + 60, "value": 3.5}]
    message = {"samples": batch, "tags": [{"id": "a", "history": batch}]} if path else batch
    readings = reader(path).read(message, 0)
    assert [(r.stamp_s, r.raw) for r in readings] == [(1.5e9, 3.4), (1.5e9 + 60, 3.5)]


def test_a_position_is_distrusted_when_its_list_changes():
    def second_of(*messages):
        own = reader("rows.1")
        lists = [[{"id": name, "value": name} for name in names] for names in messages]
        found = [own.read({"rows": rows}, 0)[0] for rows in lists]
        return ["-" if isinstance(reading, Unusable) else reading.raw for reading in found]

    assert second_of("abc", "bc", "acb", "abc") == ["b", "-", "-", "b"]
    assert second_of("bc", "abc", "bc") == ["c", "-", "-"]  # the first was already incomplete


def test_a_path_that_was_set_and_matches_nothing_is_said():
    message = {"value": 3.5, "timestamp": 1.5e9, "quality": "bad"}
    remark = read(message, time_path="Timestamp", quality_path="Quality").remark
    assert "time_path = 'Timestamp' and quality_path = 'Quality'" in remark
    assert read(message, time_path="timestamp").remark == read({"value": 1}).remark == ""


def test_a_time_in_a_local_form_is_read_by_its_format_or_ignored_on_arrival():
    message = {"value": 3.5, "time": "21/12/2026 10:00:00"}
    with pytest.raises(Unusable, match="set time_format"):
        read(message)
    assert read(message, timestamps="arrival")[1:3] == (3.5, None)
    keys = {"time_format": "%d/%m/%Y %H:%M:%S", "timezone": "Europe/Amsterdam"}
    assert read(message, **keys).stamp_s == datetime(2026, 12, 21, 9, tzinfo=UTC).timestamp()
    with pytest.raises(ValueError, match="give the date and the time"):
        reader(time_format="%H:%M")


def test_a_decimal_comma_is_an_option_and_a_truth_is_no_measurement():
    assert clean_value(read(b"3,5", decimal_comma=True).raw, word_allowed=False) == 3.5
    with pytest.raises(Unusable, match="set decimal_comma"):
        clean_value(read({"value": "3,5"}).raw, word_allowed=False)
    for truth in ({"value": False}, b"false"):
        with pytest.raises(Unusable, match="true or false"):
            clean_value(read(truth).raw, word_allowed=False, truth_allowed=False)


def test_each_example_in_the_manual_reads_as_it_says():
    page = (ROOT / "docs" / "connectors.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(.+?)` \| `t(?:#(.+?))?` \|(.*)\|$", page, re.MULTILINE)
    assert len(rows) >= 11
    for payload, path, keys in rows:
        settings = tomllib.loads("\n".join(re.findall("`(.+?)`", keys)))
        reading = read(payload.encode(), path or None, **settings)
        assert (float(reading.raw), reading.quality, reading.remark) == (3.5, Quality.GOOD, "")
        assert reading.stamp_s in (None, 1_714_557_600)


@pytest.mark.parametrize(
    ("key", "bad", "good"),
    [
        ("q", False, 0),
        ("Quality", "Bad", 192),
        ("StatusCode", {"Code": 0x808C0000}, 0),
        ("status", "BadSensorFailure", "stopped"),
        ("is_valid", False, True),
        ("valid", 0, 1),
        ("state", "Error", "OK"),
        ("State", "Failed", "no error"),
        ("sensorStatus", "COMM_FAIL", "Normal"),
        ("health", "offline", "healthy"),
        ("error", "timeout", None),
        ("err", 17, 0),
        ("fault", True, False),
        ("errors", ["lamp"], []),
        ("Quality", "Bad sensor. StatusBadSensorFailure (0x808C0000)", "Succeeded (0x0)"),
    ],
)
def test_a_value_that_is_bad_under_a_key_that_is_not_set_is_not_used(key, bad, good):
    for reading in (
        read({"value": 1, key: bad}),
        read({"value": 1, key: bad}, quality_path="misspelt"),
        read({"probe": {"value": 1}, key: bad}, "probe"),
    ):
        assert (reading.quality, f"under {key!r}" in reading.note) == (Quality.BAD, True)
    assert read({"value": 1, key: good}).quality is Quality.GOOD
    assert read({"value": 1, key: bad}, quality_path=key).quality is Quality.BAD


def test_decimal_commas_may_come_with_points_for_thousands():
    assert float(read({"value": "1.234,5"}, decimal_comma=True).raw) == 1234.5


@pytest.mark.parametrize(
    "message",
    [
        {"nh4": 1, "no3": 2, "nh4_quality": "bad", "no3_quality": "good"},
        {"nh4": 1, "no3": 2, "nh4Status": "Error", "pumpStatus": "Error", "quality": "good"},
        {"nh4": 1, "no3": 2, "quality": {"nh4": "bad", "no3": "good"}},
        {"nh4": {"value": 1, "meta": {"state": "fault"}}, "no3": {"value": 2}},
        {"nh4": {"value": 1, "state": "Error"}, "no3": 2, "quality": "good"},
        {"nh4": {"value": 1}, "no3": {"value": 2, "state": "OK"}, "state": "Error"},
    ],
)
def test_a_mark_counts_for_its_own_value_and_no_other(message):
    nh4, no3 = read(message, "nh4"), read(message, "no3")
    assert (nh4.quality, no3.quality, no3.raw, no3.remark) == (Quality.BAD, Quality.GOOD, 2, "")


def test_a_mark_that_cannot_be_read_is_named_until_the_user_has_decided():
    message = {"nh4": 3.5, "status": 7}
    assert read(message, "nh4").quality is Quality.GOOD
    assert "'status' in its messages is not used" in read(message, "nh4").remark
    assert read(message, "nh4", quality_path="").remark == ""
    assert read(message, "nh4", quality_path="status").quality is Quality.BAD
    assert read({"value": 1, "status": "Uncertain"}).quality is Quality.UNCERTAIN


def test_a_key_that_another_tag_reads_is_no_mark():
    settings, message = MqttSettings(kind="mqtt", host="127.0.0.1"), {"nh4": 1, "state": "Fault"}
    for path in message:
        (reading,) = PayloadReader("tag", path, settings, list(message)).read(message, 0.0)
        assert (reading.raw, reading.quality, reading.remark) == (message[path], Quality.GOOD, "")


@pytest.mark.parametrize(
    "message",
    [
        {"nh4": 1, "ts": 1_510_000_000_000},
        {"nh4": 1, "Timestamp": "2017-11-06T20:26:40Z"},
        {"nh4": 1, "ServerTimestamp": 1.6e9, "SourceTimestamp": 1.51e9},
        {"nh4": 1, "time": 1.6e9, "nh4_time": 1.51e9, "no3_time": 1.7e9},
        {"nh4": {"value": 1, "t": 1.51e9}, "time": 1.6e9},
        {"nh4": 1, "meta": {"timestamp_ms": 1.51e12}},
    ],
)
def test_a_time_under_a_usual_key_is_used(message):
    reading = read(message, "nh4")
    assert (reading.stamp_s, reading.remark) == (1.51e9, "")


@pytest.mark.parametrize(
    ("key", "stamp"),
    [("ts", 5123), ("Time", "2017-11-06T20:26:40"), ("seen", "2017-11-06T20:26Z"), ("at", 1.51e12)],
)
def test_any_other_time_is_named_as_unused(key, stamp):
    message = {"value": 1, key: stamp}
    reading = read(message, arrived_s=1.51e9)
    assert (reading.stamp_s, f"set time_path = {key!r}" in reading.remark) == (None, True)
    assert read(message, arrived_s=1.51e9, time_path="").remark == ""


def test_several_values_without_a_time_are_not_pooled_in_silence():
    assert "several of its values" in read([{"value": 1}, {"value": 2}]).remark


@pytest.mark.parametrize(
    ("bad", "counter"),
    [
        *((word, "not_finite") for word in (b"nan", b"-nan", b"inf", b"-nan(ind)", b"1.#QNAN0")),
        *((word, "text_in_number") for word in (b"ovf", b"None", b"---", b"3.5 mg/L", b"1.2.3")),
        (b"", "empty"),
        (b"9" * 5000, "oversized"),
        (b'"\xb5"', "malformed"),
    ],
    ids=lambda given: repr(given)[:20],
)
def test_one_value_that_is_not_json_costs_no_other(bad, counter):
    payload = b'{"no3": ' + bad + b', "unit": "\xb0C\t", "text": "a:, nan", "nh4": 3.5, "do": .5}'
    assert (read(payload, "nh4").raw, read(payload, "text").raw) == (3.5, "a:, nan")
    assert clean_value(read(payload, "do").raw, word_allowed=False) == 0.5
    with pytest.raises(Unusable) as refusal:
        clean_value(read(payload, "no3").raw, word_allowed=False)
    assert refusal.value.counter == counter


@given(DOCUMENTS.filter(lambda document: isinstance(document, dict | list)))
def test_sound_json_is_read_as_the_library_reads_it(document):
    with suppress(ValueError):  # NaN and infinity are not JSON
        text = json.dumps(document, allow_nan=False, indent=1)
        assert parse(text.encode()) == json.loads(text)


def test_a_bare_decimal_comma_costs_no_other_value():
    payload = b'{"nh4":3.5,"no3":1,5,"list":[1,5]}'
    assert (read(payload, "nh4").raw, read(payload, "list[1]").raw) == (3.5, 5)
    assert float(read(payload, "no3", decimal_comma=True).raw) == 1.5
    with pytest.raises(Unusable):
        clean_value(read(payload, "no3").raw, word_allowed=False, truth_allowed=False)

from datetime import UTC

import pytest

from connectors.errors import InputError
from connectors.files import FileSettings
from connectors.files import text as text_files
from connectors.files.series import SeriesReader

ROWS = "".join(f"2024-01-13 00:{minute:02};1,{minute}\n" for minute in range(60))


def read(path, **settings):
    reader = SeriesReader([path], FileSettings(**settings), UTC)
    samples = [sample for block in reader.blocks() for sample in block]
    return samples, reader.exports[0].describe()["cautions"], reader.exports[0].units


@pytest.mark.parametrize(
    ("encoding", "tag", "read_as"),
    [
        ("cp1250", "Stężenie", "cp1250"),
        ("cp1250", "Průtok dusičnanů", "cp1250"),
        ("cp1252", "Trübung", "cp1252"),
        ("cp1252", "Oxygène", "cp1252"),
        ("cp1252", "T °C", "cp1252"),
        ("cp1252", "Airflow Nm³/h", "cp1252"),
        ("cp1252", "d50 µm", "cp1252"),
        ("cp1251", "Аммоний", "cp1251"),
        ("gbk", "氨氮浓度", "gb18030"),
        ("cp932", "アンモニア", "cp932"),
        ("cp949", "암모니아", "cp949"),
    ],
)
def test_a_code_page_is_read_and_named(tmp_path, encoding, tag, read_as):
    (path := tmp_path / "f.csv").write_text(f"time;{tag}\n{ROWS}", encoding=encoding)
    samples, (caution,), _ = read(path)
    assert (len(samples), samples[5].tag, samples[5].value) == (60, tag, 1.5)
    assert f"read as {read_as}" in caution
    assert "--encoding" in caution


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_unicode_needs_no_word(tmp_path, encoding):
    (path := tmp_path / "f.csv").write_text(f"time;Stężenie µ³\n{ROWS}", encoding=encoding)
    samples, cautions, _ = read(path)
    assert (samples[0].tag, cautions) == ("Stężenie µ³", [])


@pytest.mark.parametrize("encoding", ["koi8-r", "utf-8-sig", "utf-16"])
def test_only_a_byte_order_mark_overrules_the_encoding_that_is_given(tmp_path, encoding):
    (path := tmp_path / "f.csv").write_text(f"time;Азот\n{ROWS}", encoding=encoding)
    samples, cautions, _ = read(path, encoding="koi8-r")
    assert (samples[0].tag, cautions) == ("Азот", [])


def test_a_code_page_that_shows_only_far_into_a_file_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(text_files, "PIECE_BYTES", 2**14)
    rows = "2024-01-13 00:00;a;1\n" * 5000 + "2024-01-13 00:01;Stężenie;2\n"
    (path := tmp_path / "f.csv").write_text(f"time;tag;value\n{rows}", encoding="cp1250")
    samples, (caution,), _ = read(path)
    assert (samples[-1].tag, "cp1250" in caution) == ("Stężenie", True)


def test_bytes_that_do_not_fit_the_given_encoding_are_refused(tmp_path):
    (path := tmp_path / "f.csv").write_text(f"time;Trübung\n{ROWS}", encoding="cp1252")
    with pytest.raises(InputError, match="not utf-8 throughout"):
        read(path, encoding="utf-8")

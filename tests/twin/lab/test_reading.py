import re
from datetime import datetime

import openpyxl
import pytest

from connectors.errors import InputError
from twin.config import Config
from twin.config.loading import check_tables
from twin.lab import LabResult, read_lab, read_sheet

HEADER = "reactor,sampled,reported,MLSS (g/L),<200,200-1000,>1000\n"
GOOD = "R1,2025-03-14 09:30,2025-03-17 16:00,8.0,1.6,2.4,4.0\n"


def config(*names, **tables):
    reactor = {"volume_m3": 1000, "depth_m": 6, "signals": {"phase": "p"}} | tables
    plant = {"name": "Test", "timezone": "Europe/Amsterdam"}
    reactors = [reactor | {"name": name} for name in names]
    return check_tables({"plant": plant, "reactors": reactors}, Config, origin="plant.toml")


def at(text):
    return datetime.fromisoformat(f"2025-{text}+01:00").timestamp()


@pytest.fixture
def read(tmp_path):
    def reading(text, names=("R1", "R2")):
        (tmp_path / "lab.csv").write_text(text, encoding="utf-8")
        return read_lab(tmp_path / "lab.csv", config(*names))

    return reading


def test_a_plain_sheet(read):
    analysis, mlss = read(HEADER + "r2,2025-03-20,2025-03-20,7.5,,,\nR2,2025-03-21,,,,,\n" + GOOD)
    assert analysis == LabResult(
        reactor="R1",
        sampled_s=at("03-14T09:30"),
        reported_s=at("03-17T16:00"),
        mlss_g_l=8.0,
        sieves_um=(200, 1000),
        g_l=(1.6, 2.4, 4.0),
    )
    assert mlss == LabResult(
        reactor="R2", sampled_s=at("03-20T12:00"), reported_s=at("03-20T23:59"), mlss_g_l=7.5
    )
    assert LabResult.from_dict(analysis.to_dict()) == analysis


@pytest.mark.parametrize(
    "text",
    [
        "Zeven\n\nDatum;Tijd;DS (g/l);0,2-1,0 mm;> 1 mm;SVI30\n14-03-2025;9:30;8,0;2,4;4,0;45",
        "Sample date,MLSS mg/L,1000 µm (mg/L),200 µm (mg/L),D50 (µm)\n{},8000,4000,2400,1000",
        "time,MLSS,<200 %,200-1000 %,>1000 %,remark\n{},8,20,30%,50,fine",
        "date,MLSS,pan (%),sieve 200 (%),sieve 1000 (%)\n{},8,0.2,0.3,0.5",
        "date,flocs_g_l,small_g_l,large_g_l\n{},1.6,2.4,4.0\nAverage,1.6,2.4,4.0",
        "date,lt_200_um,200_1000_um,gt_1000_um\n{},1.6,2.4,4.0",
        "date,TSS,200,630,1000\n,kg/m³,g/L,g/L,g/L\n{},8,2.4,-,4.0",
    ],
)
def test_other_habits_give_the_same_sample(read, text):
    (result,) = read(text.format("2025-03-14 09:30"), ["R1"])
    assert (result.sampled_s, result.sieves_um) == (at("03-14T09:30"), (200, 1000))
    assert result.g_l == pytest.approx((1.6, 2.4, 4.0))


def test_a_workbook(tmp_path, read):
    book = openpyxl.Workbook()
    book.active.append(["Sludge analyses"])
    book.active.append(HEADER.strip().split(","))
    times = map(datetime.fromisoformat, GOOD.split(",")[1:3])
    book.active.append(["R1", *times, 8.0, 1.6, 2.4, 4.0])
    book.save(tmp_path / "lab.xlsx")
    assert read_lab(tmp_path / "lab.xlsx", config("R1")) == read(HEADER + GOOD)


def test_a_later_report_corrects_an_earlier_one(read):
    correction = "R1,2025-03-14 09:30,2025-03-19,7.0,1.6,2.4,3.0\n"
    assert [result.mlss_g_l for result in read(HEADER + correction + GOOD + GOOD)] == [7.0]


@pytest.mark.parametrize(
    ("row", "cause", "kept_g_l"),
    [
        ("R1,2025-03-21,,8.0,1.6,2.4,1.0", "add up to 5.00 g/L but MLSS is 8.00", []),
        ("R1,2025-03-21,,5.0,,2.4,4.0", "add up to 6.40 g/L but MLSS is 5.00", []),
        ("R1,2025-03-21,,7.0,-0.1,4.1,3.0", "'-0.1' under '<200' is negative", [7]),
        ("R9,2025-03-21,,8.0,1.6,2.4,4.0", "unknown reactor 'R9'.*R1, R2", []),
        (",2025-03-21,,8.0,,,", "reactor is not named", []),
        ("R1,2025-03-21,,8000,,,", "impossible as 8000 g/L", []),
        ("R1,2025-03-21,,0,,,", "impossible as 0 g/L", []),
        ("R1,2025-03-21,,0,1,2,3", "impossible as 0 g/L", [6]),
        ("R1,2025-03-21,,7.0,1.6,,4.0", "do not join up after '<200'", [7]),
        ("R1,2025-03-21,,,,2.4,4.0", "need MLSS", []),
        ("R1,2025-03-21,,eight,,,", "'eight' under 'MLSS", []),
        ("R1,Friday,,8.0,,,", "'Friday' is not a date", []),
        ("R1,2025-03-21,2025-03-20,8.0,,,", "reported before", []),
    ],
)
def test_a_bad_row_is_named_and_costs_no_other(tmp_path, row, cause, kept_g_l):
    (path := tmp_path / "lab.csv").write_text(HEADER + GOOD + row, encoding="utf-8")
    found = read_sheet(path, config("R1", "R2"))
    assert [result.total_g_l for result in found.results] == [8, *kept_g_l]
    assert found.results[0].g_l == (1.6, 2.4, 4.0)
    (fault,) = found.faults
    assert re.match(f"In row 3, .* is left out: .*{cause}", fault)
    assert f"  {fault}" in found.account()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,MLSS\n2025-03-21,8000\n2025-03-22,7900", "row 2: .*another unit"),
        ("date,MLSS,>200,>1000\n2025-03-21,8,5,2", "row 1: .*could be cumulative or not"),
        ("date,MLSS,kept by 200\n2025-03-21,8,5", "row 1: .*looks like a size class"),
        ("date,MLSS\n03/04/2025,8", "ambiguous"),
        ("day,colour\n1,brown", "add a header"),
    ],
)
def test_a_sheet_that_could_be_misread_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text, ["R1"])


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"sludge": {"sieves_um": [200], "mass_fractions": [0.5, 0.4]}}, "add up to 0.9"),
        ({"sludge": {"sieves_um": [200], "mass_fractions": [1.1, -0.1]}}, "negative"),
        ({"sludge": {"sieves_um": [200, 400], "mass_fractions": [0.5, 0.5]}}, "make 3 classes"),
        ({"sludge": {"sieves_um": [400, 200]}}, "out of order"),
        ({"sludge": {"sieves_um": [0.2]}}, "in µm"),
        ({"sludge": {"mass_fractions": [1.0]}}, "add sieves_um"),
        ({"selection": {"min_m_h": 7}}, "above max_m_h"),
    ],
)
def test_an_impossible_configured_sludge_is_refused(tables, cause):
    with pytest.raises(InputError, match=cause):
        config("R1", **tables)


@pytest.mark.parametrize("heading", ["Sample", "Sample name", "Description", "Label"])
@pytest.mark.parametrize("other", ["RAS", "WAS", "Drum 3"])
def test_a_row_of_another_stream_or_reactor_is_not_this_reactors(tmp_path, heading, other):
    rows = f"2025-03-06,Reactor 1,7.9\n2025-03-07,Reactor 2,5.1\n2025-03-08,{other},14\n"
    (path := tmp_path / "lab.csv").write_text(f"Date,{heading},MLSS (g/L)\n{rows}")
    sheet = read_sheet(path, config("R1"))
    assert [result.mlss_g_l for result in sheet.results] == [7.9]
    assert all(name in " ".join(sheet.account()) for name in ("Reactor 2", other))


def test_not_detected_in_the_effluent_is_named_and_costs_no_other_sample(tmp_path):
    rows = "2025-03-06,Outfall 001,ND\n2025-03-07,Outfall 001,6\n"
    (path := tmp_path / "lab.csv").write_text(f"Date,Location,TSS (mg/L)\n{rows}")
    sheet = read_sheet(path, config("R1"))
    assert [finding.solids_mg_l for finding in sheet.findings] == [6]
    assert "may mean not detected" in " ".join(sheet.account())

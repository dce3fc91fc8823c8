"""Each sheet holds one sample: MLSS 6 g/L, of which 1.2 is below 250 µm and 3.0 above 800 µm."""

import json
import re

import openpyxl
import pytest

from connectors.errors import InputError
from tests.twin.lab.test_reading import at, config
from twin.lab import read_sheet

DAY = "2025-03-14"


@pytest.fixture
def read(tmp_path):
    def reading(text):
        (tmp_path / "lab.csv").write_text(text.replace("@", DAY), encoding="utf-8")
        return read_sheet(tmp_path / "lab.csv", config("R1"))

    return reading


SHEETS = {
    "a row per sieve": "Date,MLSS,Sieve (µm),Retained (g/L)\n@,6,800,3\n@,6,250,1.8\n@,6,pan,1.2",
    "merged": "Tank,Date,DS,Mesh (mm),%\nR1,@,6,0.8,50\n,,,0.25,30\n,,,pan,20\n,,,total,100",
    "with each sieve's solids": "Date,Sieve,Tare (g),Dry weight (g),TSS (mg/L)\n@,800,2,5,3000\n"
    "@,250,2.1,3.9,1800\n@,pan,2.2,3.4,1200",
    "with weights only": "Date,Sieve,Sample volume (mL),Tare (g),Dry weight (g)\n@,800,500,2,3.5\n"
    "@,250,500,2.1,3\n@,pan,500,2.2,2.8",
    "with every way of counting": "Date,MLSS,Sieve size (µm),% passing,Cumulative % retained,"
    "% retained\n@,6,800,50,50,50\n@,6,250,20,80,30\n@,6,pan,0,100,20",
    "with what passes": "Date,MLSS,Sieve (µm),Passing (%)\n@,6,800,50\n@,6,250,20\n@,6,pan,0",
    "a row per parameter": "Date,Parameter,Value,Unit\n@,MLSS,6000,mg/L\n@,pH,7,\n"
    "@,Fraction >800 µm,3,g/L\n@,Fraction 250-800 µm,1.8,g/L",
    "a column per sample": "Sieving\nDate,@,2025-03-21\nReactor,R1,R1\nMLSS (g/L),6,\n<250,1.2,\n"
    "250-800,1.8,\n>800,3,",
    "with dates as headings": "Sieve (mm),@\n0.8,3\n0.25,1.8\npan,1.2",
    "with a column of units": "Datum,,@\nDS,mg/l,6000\n800 µm,%,50\n250 µm,%,30\nrest,%,20",
    "a form": "Sample date:,@\nMLSS,6\nSieve (µm),% passing\n800,50\n250,20",
    "two header rows": "Date,MLSS,Retained on sieve (mg/L),,,Percentile,\n,,800,250,pan,50,90\n"
    "@,6,3000,1800,1200,800,1900",
    "a lower date": ",Reactor,Effluent,Sieves (%),,\nDate,TSS,TSS,800,250,pan\n@,6,9,50,30,20",
    "Dutch": "Zeefanalyse;;;;;\n;;;Zeeffractie (g/l);;\nDatum;Nereda;DS totaal;0,8;0,25;rest"
    "\n;;g/l;mm;mm;\n14-3-2025;1;6,0;3,0;1,8;1,2",
    "passing, by the title": "Cumulative percent passing\nDate,MLSS,250 µm,800 µm\n@,6,20,50",
    "passing, by the headings": "Date,MLSS,% passing 250 µm,% passing 800 µm\n@,6,20,50",
    "passing, as shares of 1": "Date,MLSS,% finer than 250,% finer than 800\n@,6,0.2,0.5",
    "passing, by the signs": "Date,MLSS,<250,<800\n@,6,1.2,3",
    "retained, added up": "Date,MLSS,cum. retained 250 (%),cum. retained 800 (%)\n@,6,80,50",
    "added up to the pan": "Cumulative\nDate,800,250,pan\n@,3,4.8,6",
    "added up, by the signs": "Date,MLSS,<250,>250,>800\n@,6,1.2,4.8,3",
    "not added up, despite the signs": "Date,MLSS,>800,>250,<250\n@,6,3,1.8,1.2",
    "the pan as what passes": "Date,retained 800,retained 250,passing 250\n@,3,1.8,1.2",
    "in g/L and in %": "Date,<250,250-800,>800,<250 %,250-800 %,>800 %\n@,1.2,1.8,3,20,30,50",
}


@pytest.mark.parametrize("name", SHEETS)
def test_each_layout_gives_the_same_sample(read, name):
    (result,) = read(SHEETS[name]).results
    assert (result.reactor, result.sampled_s) == ("R1", at("03-14T12:00"))
    assert (result.sieves_um, result.total_g_l) == ((250, 800), pytest.approx(6))
    assert result.g_l == pytest.approx((1.2, 1.8, 3.0))


@pytest.mark.parametrize(
    "text",
    [
        "Date,SVI5 (mL/g),SVI30 (mL/g)\n@,60,45",
        "Datum,SVI 5 min,SVI\n,ml/g,ml/g\n@,60,45",
        "Date,SVI (mL/g),\n,5,30\n@,60,45",
        "Date,Parameter,Result\n@,SVI₅,60\n@,SVI-30,45",
        "Date,SVI5,SVI30\n@,60,\n@,,45",
    ],
)
def test_svi_needs_no_other_result(read, text):
    (result,) = read(text).results
    assert (result.svi5_ml_g, result.svi30_ml_g, result.has_solids) == (60, 45, False)


@pytest.mark.parametrize("cell", ["foam", "4500"])
def test_a_wrong_svi_is_left_out_with_a_word_and_costs_no_other_result(read, cell):
    found = read(f"Date,MLSS,SVI5,SVI30\n@,6,60,{cell}")
    assert (found.results[0].mlss_g_l, found.results[0].svi30_ml_g) == (6, None)
    assert "row 2, SVI₃₀ is left out" in found.notes[0]


def test_two_svi_that_contradict_each_other_are_both_left_out(read):
    found = read("Date,MLSS,SVI5,SVI30\n@,6,42,62")
    result = found.results[0]
    assert (result.mlss_g_l, result.svi5_ml_g, result.svi30_ml_g) == (6, None, None)
    assert "exchange them" in found.notes[0]


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("Date,MLSS,250 %,800 %\n@,6,20,50", {"Retained": 1.8, "Passing": 1.2}),
        ("Date,MLSS,>250,>800\n@,6,3,2", {"Retained": 1.0, "Cumulative retained": 3.0}),
        ("Date,MLSS,250,800\n@,6,4.8,3", {"Cumulative retained": 1.2}),
    ],
)
def test_a_sheet_that_could_be_cumulative_is_refused_until_a_title_says(read, text, readings):
    with pytest.raises(InputError, match=r"could be cumulative or not.* in a title"):
        read(text)
    for title, flocs_g_l in readings.items():
        assert read(f"{title}\n{text}").results[0].g_l[0] == pytest.approx(flocs_g_l)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Date,Sieve,Retained\n@,250,1\n@,250,2", "row 3: '250: Retained' stands twice"),
        ("Date,MLSS,Sieve,Colour\n@,6,250,brown", "row 1: no column holds the amount"),
        ("Date,MLSS,Retained (g/L)\n@,6,3", "row 1: .*names no sieve"),
        ("Date,Sludge,250,800\n@,6,1.8,3", "need MLSS.*heading MLSS, TSS, DS"),
    ],
)
def test_refusals_name_the_place_and_the_change(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Date,MLSS,% passing 250,% passing 800\n@,6,50,20", "row 2, .*cannot be passing"),
        ("Date,MLSS,250 (g),800 (g)\n@,6,0.9,1.5", "add a column 'sample volume"),
        ("Date,MLSS,<200 %,>200 %\n@,6,20,60", "row 2, .*add up to 80 %"),
        ("Date,MLSS,>200 %\n@,6,0.8", "row 2, .*shares of 1 or of 100"),
        ("Date,@,2025-03-21\nMLSS,6,six", "column C, .*'six'"),
    ],
)
def test_a_fault_names_the_place_and_the_change_and_spares_the_mlss(read, text, cause):
    found = read(text)
    assert [(result.mlss_g_l, result.g_l) for result in found.results] == [(6, ())]
    assert re.search(cause, found.problem)


def test_one_wrong_row_does_not_change_how_the_sieves_are_counted(read):
    rows = "@,6,20,50,90\n2025-03-15,6,20,50,90\n2025-03-16,6,20,5,9"
    found = read(f"Date,MLSS,250 %,800 %,2000 %\n{rows}")
    assert [result.g_l for result in found.results] == [(1.2, 1.8, 2.4, 0.6)] * 2 + [()]


@pytest.mark.slow
def test_inspect_says_what_is_used_and_left_out_and_stores_nothing(cli, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Date", "Tank", "DS totaal", "pH"], ["03/04/2025", "East", 6.0, 7.1]):
        book.active.append(row)
    book.create_sheet("R2").append(["more"])
    book.save(tmp_path / "lab.xlsx")
    assert "--date-order" in cli("lab", "inspect", "lab.xlsx", cwd=tmp_path).stderr
    command = ("lab", "inspect", "lab.xlsx", "--date-order", "dmy")
    shown = cli(*command, cwd=tmp_path).stdout
    for phrase in ("'DS totaal' as MLSS", "Left out: 'pH'", "not 'R2'", "04-03 12:00 East: MLSS 6"):
        assert phrase in shown
    assert json.loads(cli(*command, "--json", cwd=tmp_path).stdout)["left_out"] == ["pH"]
    assert [path.name for path in tmp_path.iterdir()] == ["lab.xlsx"]


@pytest.mark.parametrize(
    "text",
    [
        "Date,MLSS,mesh 20,mesh 60,pan\n@,6,3,1.8,1.2",
        "Date,MLSS,No. 20,No. 60,pan\n@,6,3,1.8,1.2",
        "Date,MLSS,sieve 18,sieve 60,pan\n@,6,3,1.8,1.2",
        "Date,MLSS,Mesh,Retained (g/L)\n@,6,20,3\n@,6,60,1.8\n@,6,pan,1.2",
    ],
)
def test_a_mesh_number_is_never_taken_for_a_size(read, text):
    with pytest.raises(InputError, match="may be a mesh number"):
        read(text)
    mended = read("Date,MLSS,mesh 850 µm,mesh 250 µm,pan\n@,6,3,1.8,1.2")
    assert mended.results[0].sieves_um == (250, 850)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Sample point,MLSS\n@,mixed,6\n2025-03-15,waste sludge,3.1",
        "Date,Location,Parameter,Value,Unit\n@,Influent,TSS,9,mg/L\n,Reactor,TSS,6000,mg/L",
    ],
)
def test_samples_of_another_stream_are_left_out_and_named(read, text):
    found = read(text)
    assert [result.mlss_g_l for result in found.results] == [6]
    assert "is no reactor" in found.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "Date,MLSS R1 (g/L),MLSS R2 (g/L)\n@,8,7.5\n2025-03-21,,7",
        "Date,Reactor 1 MLSS (mg/L),Reactor 2 MLSS (mg/L),Note\n@,8000,7500,x\n2025-03-21,-,7000,",
        "Datum,DS_R2,DS_R1\n@,7.5,8\n2025-03-21,7,",
        "Date,MLSS (g/L),\n,R1,R2\n@,8,7.5\n2025-03-21,,7",
        "Date,R1,R2\n,MLSS,MLSS\n@,8,7.5\n2025-03-21,,7",
        "Date,Nereda 1,,Nereda 2,\n,MLSS,SVI,MLSS,SVI\n@,8,45,7.5,50\n2025-03-21,,,7,",
        "Date,@,2025-03-21\nMLSS R1,8,\nMLSS R2,7.5,7",
    ],
)
def test_a_column_for_each_reactor_is_read(tmp_path, text):
    (tmp_path / "lab.csv").write_text(text.replace("@", DAY), encoding="utf-8")
    results = read_sheet(tmp_path / "lab.csv", config("R1", "R2")).results
    assert [(r.reactor, r.mlss_g_l) for r in results] == [("R1", 8), ("R2", 7.5), ("R2", 7)]


@pytest.fixture
def read_two(tmp_path):
    def reading(text):
        (tmp_path / "lab.csv").write_text(text.replace("@", DAY), encoding="utf-8")
        return read_sheet(tmp_path / "lab.csv", config("R1", "R2"))

    return reading


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,MLSS R1,MLSS R1\n@,8,7", "mean the same"),
        ("Date,MLSS R1,MLSS R2,R2 MLSS\n@,8,7,7", ": 'MLSS R2' and 'R2 MLSS' mean the same"),
    ],
)
def test_two_columns_for_one_reactor_are_refused(read_two, text, message):
    with pytest.raises(InputError, match=message):
        read_two(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Date,MLSS R1,MLSS R7\n@,8,7", r"row 2 \(R7\), .*unknown reactor 'R7'"),
        ("Date,MLSS R1,MLSS R2\n@,8,high", "'high' under 'MLSS R2' is not a number"),
        ("Date,MLSS R2,MLSS R1\n@,-7,8", "'-7' under 'MLSS R2' is impossible"),
    ],
)
def test_a_fault_costs_and_names_only_its_own_reactor(read_two, text, message):
    found = read_two(text)
    assert [(r.reactor, r.mlss_g_l) for r in found.results] == [("R1", 8)]
    assert re.search(message, found.problem)


@pytest.mark.parametrize(
    ("header", "one", "other"),
    [
        ("date,location,variable,value", "R1", "R2"),
        ("date,location,Parameter,value", "R1", "R2"),
        ("date,Sample point,test,result", "Nereda 1 mixed liquor", "Nereda 2 mixed liquor"),
        ("date,site,name,reading", "1", "2"),
        ("date,train,what,value", "R1", "R2"),
    ],
)
def test_a_long_sheet_is_read_by_what_its_columns_hold(read_two, header, one, other):
    rows = f"@,{one},MLSS,7.9\n@,{other},MLSS,7.4\n@,{one},SVI,48\n@,{other},SVI,55"
    found = [(r.reactor, r.mlss_g_l, r.svi30_ml_g) for r in read_two(f"{header}\n{rows}").results]
    assert found == [("R1", 7.9, 48), ("R2", 7.4, 55)]


@pytest.mark.parametrize(
    "text",
    [
        "Date,MLSS,SVI,<250,250-800,>800\n@,6000 mg/L,45 mL/g,1200 mg/L,1.8 g/L,3000 mg/L",
        "Date;MLSS (mg/L);SVI;<250;250-800;>800\n@;6,0 g/l;45ml/g;20 %;30 %;50 %",
        "Date,Parameter,Value\n@,MLSS,6 kg/m³\n@,SVI,45\n@,250-800 µm,1.8 g/L\n@,>800 µm,3 g/L",
    ],
)
def test_units_in_cells_are_read(read, text):
    (result,) = read(text).results
    assert (result.mlss_g_l, result.svi30_ml_g) == (6, 45)
    assert result.g_l == pytest.approx((1.2, 1.8, 3))


def test_a_long_sheet_may_change_its_unit(read):
    found = read("Date,Parameter,Value,Unit\n@,MLSS,6,g/L\n2025-03-15,MLSS,7000,mg/L")
    assert [result.mlss_g_l for result in found.results] == [6, 7]


@pytest.mark.parametrize(
    "text",
    [
        "Date,Parameter,Value\n@,MLSS,6\n@,MLSS,7\n@,SVI,45",
        "Date,MLSS,SVI\n@,6,45\n@,7,",
    ],
)
def test_two_results_on_one_time_are_both_left_out_and_named(read, text):
    found = read(text)
    assert [(r.mlss_g_l, r.svi30_ml_g) for r in found.results] == [(None, 45)]
    assert "MLSS is left out" in found.problem


def test_a_result_that_is_reported_later_adds_to_its_sample(read):
    found = read("Date,reported,Parameter,Value\n@,2025-03-15,MLSS,6\n@,2025-03-17,SVI,45")
    assert [(r.mlss_g_l, r.svi30_ml_g) for r in found.results] == [(6, 45)]


def test_a_code_page_is_read_and_named(tmp_path):
    (path := tmp_path / "lab.csv").write_text(
        f"Date,MLSS (kg/m³),250 µm,800 µm\n{DAY},6,1.8,3", encoding="cp1252"
    )
    found = read_sheet(path, config("R1"))
    assert found.results[0].sieves_um == (250, 800)
    assert "is read as cp1252" in found.notes[-1]

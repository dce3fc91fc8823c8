"""The permit's samples of the effluent, in each layout of a lab sheet."""

import pytest

from tests.twin.batches import plant
from twin.lab import read_sheet
from twin.service.lab_files import import_file
from twin.store import Store

CONFIG = plant(names=("R1", "R2"))
BOTH = [("R1", 7.5), ("R2", 7.5)]


def read(tmp_path, text):
    (tmp_path / "lab.csv").write_text(text)
    return read_sheet(tmp_path / "lab.csv", CONFIG)


@pytest.mark.parametrize(
    ("text", "expected", "mlss"),
    [
        ("date,Effluent TSS (mg/L)\n2025-03-14,7.5\n", BOTH, []),
        ("date,effluent SS\n2025-03-14,<7.5\n", BOTH, []),
        ("reactor,date,MLSS,TSS effluent\nR2,2025-03-14,8,7.5\n", BOTH[1:], [8]),
        ("date,MLSS R1,MLSS R2,Effluent TSS\n2025-03-14,8,9,7.5\n", BOTH, [8, 9]),
        (
            "date,location,TSS (mg/L)\n2025-03-14,R1,8000\n2025-03-14,Effluent,7.5\n"
            "2025-03-14,Influent,230\n",
            BOTH,
            [8],
        ),
        (
            "date,location,parameter,value,unit\n2025-03-14,R1,TSS,8,g/L\n"
            "2025-03-14,Effluent,TSS,7.5,mg/L\n2025-03-14,Effluent,COD,40,mg/L\n"
            "2025-03-14,Influent,TSS,230,mg/L\n",
            BOTH,
            [8],
        ),
    ],
)
def test_a_sample_is_read_and_holds_for_all_reactors_unless_it_names_one(
    tmp_path, text, expected, mlss
):
    found = read(tmp_path, text)
    assert [(f.reactor, f.solids_mg_l) for f in found.findings] == expected
    assert ([result.mlss_g_l for result in found.results], found.faults) == (mlss, [])


def test_a_sample_is_not_known_before_its_day_is_over(tmp_path):
    sample = read(tmp_path, "date,effluent TSS\n2025-01-05,7\n").findings[0]
    assert (sample.sampled_s % 86_400, sample.reported_s - sample.sampled_s) == (43_200, 43_200)


def test_an_impossible_sample_is_named_and_costs_nothing_else(tmp_path):
    found = read(tmp_path, "reactor,date,MLSS,effluent TSS\nR1,2025-03-14,8,-3\n")
    assert (len(found.results), found.findings) == (1, [])
    assert "effluent solids is left out" in found.faults[0]


@pytest.mark.parametrize(
    "text",
    [
        "date,Effluent TN (mg N/L),effluent P-tot\n2025-03-14,6.5,0.4\n",
        "datum,stikstof totaal effluent,Effluent total phosphorus\n2025-03-14,6.5,<0.4\n",
        "date,location,Total N,TP\n2025-03-14,Influent,55,8\n2025-03-14,Effluent,6.5,0.4\n",
        "date,location,parameter,value\n2025-03-14,Effluent,N-ges,6.5\n"
        "2025-03-14,Effluent,Ptot,0.4\n2025-03-14,Influent,N-ges,55\n",
    ],
)
def test_total_nitrogen_and_phosphorus_are_read_of_the_effluent_alone(tmp_path, text):
    found = read(tmp_path, text).findings
    assert [(f.total_n_mg_l, f.total_p_mg_l, f.solids_mg_l) for f in found] == [
        (6.5, 0.4, None)
    ] * 2


def test_one_samples_results_may_come_in_two_files(tmp_path):
    with Store(tmp_path / "twin.sqlite") as store:
        for name, mg_l in (("TSS", 7.5), ("TN", 6.5)):
            (tmp_path / f"{name}.csv").write_text(f"date,effluent {name}\n2025-03-14,{mg_l}\n")
            import_file(store, CONFIG, tmp_path / f"{name}.csv", 0.0)
        assert [(f.solids_mg_l, f.total_n_mg_l) for f in store.findings.all("R1")] == [(7.5, 6.5)]

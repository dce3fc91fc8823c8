"""The watch on records that are made up, four a day."""

from dataclasses import replace

import numpy as np
import pytest

from tests.twin.batches import ALL, START_S, plant
from twin.engine.early_warning.episodes import review_process
from twin.engine.early_warning.watch import ProcessWatch
from twin.lab import LabResult
from twin.packing import pack, unpack
from twin.records import CYCLE_COLUMNS, CycleRecord

NAMES, DAY_S, FAILS = ("R1", "R2", "R3"), 86_400, 60
CONFIG = plant((*ALL, "solids"), NAMES)
SOUND = {
    "nitrification_mg_l_h": 3.0,
    "denitrification_mg_l_h": 4.0,
    "po4_release_mg_l_h": 5.0,
    "po4_uptake_mg_l_h": 5.0,
    "standard_air_nm3": 2000.0,
    "solids_g_l": 8.0,
    "n_load_kg": 12.0,
    "batch_m3": 250.0,
    "oxygen_mg_l": 2.0,
    "aerated_min": 200.0,
    "temperature_c": 15.0,
    "nh4_peak_mg_l": 9.0,
    "nh4_end_mg_l": 1.0,
    "po4_peak_mg_l": 8.0,
}


def records(column=None, share=1.0, sick=("R2",), faults=None, count=84):
    random, made = np.random.default_rng(0), []
    for number in range(count):
        for place, name in enumerate(NAMES):
            start_s = START_S + 21_600 * number + 7200 * place
            values = dict.fromkeys(each.name for each in CYCLE_COLUMNS)
            values |= {key: value * random.normal(1, 0.02) for key, value in SOUND.items()}
            values |= {"start": start_s, "settle_start": start_s + 18_600, "complete": True}
            if column and name in sick and number >= FAILS:
                values[column] *= share
                values["faults"] = faults
            made.append(CycleRecord(reactor=name, start_s=start_s, values=values))
    return made


def raised(made, lab=(), config=CONFIG):
    _, episodes = review_process(ProcessWatch(config), made, lab)
    return {(e.reactor, e.condition["key"]): e for e in episodes}


def codes(episode):
    return [reason["code"] for reason in episode.condition["reasons"]]


def analyses(*mlss_g_l, every_d=5):
    return [
        LabResult(reactor="R2", sampled_s=START_S + every_d * DAY_S * n, mlss_g_l=g_l)
        for n, g_l in enumerate(mlss_g_l)
    ]


@pytest.mark.parametrize(
    ("column", "share", "topic", "trend"),
    [
        ("nitrification_mg_l_h", 0.75, "nitrification", "nitrification"),
        ("denitrification_mg_l_h", 0.75, "denitrification", "denitrification"),
        ("po4_release_mg_l_h", 0.75, "phosphate", "po4_release"),
        ("po4_uptake_mg_l_h", 0.75, "phosphate", "po4_uptake"),
        ("standard_air_nm3", 1 / 0.75, "oxygen_transfer", "air_need"),
        ("solids_g_l", 0.75, "bed", "solids"),
    ],
)
def test_a_quarter_lost_is_laid_at_that_reactor_within_four_days(column, share, topic, trend):
    reviewed, (episode,) = review_process(ProcessWatch(CONFIG), records(column, share), [])
    assert (episode.reactor, episode.condition["key"]) == ("R2", f"process:{topic}")
    assert 0 < episode.raised_s - (START_S + FAILS * 21_600) < 4 * DAY_S
    assert {"sisters_alone", f"{topic}_own"} <= set(codes(episode))
    last = reviewed[-2].values
    assert (last["warned"], last["warnings"]) == (trend, episode.condition["message"])
    assert last[f"{trend}_of_normal_pct"] == pytest.approx(100 * share, abs=4)
    assert episode.condition["reasons"][0]["since"] in ("2023-11-30", "2023-12-01")


def test_a_fall_in_every_reactor_is_laid_at_the_sewage():
    found = raised(records("po4_uptake_mg_l_h", 0.6, NAMES))
    assert [codes(e)[1:] for e in found.values()] == [["sisters_shared", "phosphate_shared"]] * 3


@pytest.mark.parametrize("faults", ["ammonium: flat", "oxygen: zero", "phase: contradicted"])
def test_a_faulty_probe_is_not_blamed_on_the_sludge(faults):
    assert raised(records("nitrification_mg_l_h", 0.3, faults=faults)) == {}


@pytest.mark.parametrize("faults", ["ammonium: drift", "turbidity: flat"])
def test_ammonium_that_is_left_over_or_another_probes_fault_hides_nothing(faults):
    found = raised(records("nitrification_mg_l_h", 0.6, faults=faults))
    assert ("R2", "process:nitrification") in found


@pytest.mark.parametrize(("faults", "cycles"), [("oxygen: zero", 1), ("ammonium: stale", 13)])
def test_a_warning_ends_with_the_probe_that_it_rests_on(faults, cycles):
    made = records("nitrification_mg_l_h", 0.6, count=100)
    for record in made[-3 * cycles :]:
        record.values["faults"] = faults
    assert not raised(made)["R2", "process:nitrification"].standing


def test_the_lab_overrules_a_solids_probe_that_fouls():
    made = records("solids_g_l", 0.6)
    doubted = raised(made, analyses(8.0, 8.1, 7.9, 8.0, 8.1))
    assert [key for key, episode in doubted.items() if episode.standing] == [
        ("R2", "sensor:solids")
    ]
    (confirmed,) = raised(made, analyses(8.0, 8.1, 7.9, 8.0, 5.0)).values()
    assert codes(confirmed)[:2] == ["solids_changed", "mlss_changed"]


def test_an_analysis_counts_from_its_report_until_it_is_deleted():
    *sound, low = analyses(8.0, 8.1, 7.9, 5.0)
    watch, known_s = ProcessWatch(CONFIG), low.sampled_s + 2 * DAY_S
    watch.set_lab([replace(low, reported_s=known_s), *sound])
    assert [len(watch.conditions("R2", known_s + s)) for s in (-1, 0, 90 * DAY_S)] == [0, 1, 0]
    for mended in (sound, [*sound, replace(low, mlss_g_l=8.0)]):
        watch.set_lab(mended)
        assert watch.conditions("R2", known_s) == []


def test_a_bed_that_is_thinned_to_its_target_is_not_failing():
    made, lab = records("solids_g_l", 0.7), analyses(8.0, 8.1, 7.9, 8.0, 5.6)
    thinner = plant((*ALL, "solids"), NAMES, selection={"target_mlss_g_l": 5.7})
    assert raised(made, lab) and not raised(made, lab, thinner)


def test_restarts_revisions_and_rewinds_change_nothing():
    made, lab = records("nitrification_mg_l_h", 0.7), analyses(8.0, 8.1, 7.9, 5.0)
    expected, _ = review_process(ProcessWatch(CONFIG), made, lab)
    watch, found = ProcessWatch(CONFIG), []
    watch.set_lab(lab)
    for at, record in enumerate(made):
        if at % 17 == 0:
            watch = ProcessWatch.restore(CONFIG, unpack(pack(watch.state())))
            watch.set_lab(lab)
        if at % 5 == 0:  # as it looked before late samples came
            watch.review(replace(record, values=record.values | {"po4_uptake_mg_l_h": 0.1}))
            watch.rewind(record.reactor, record.start_s)
        if at % 7 == 0:  # as it looked before the reactor aerated again
            watch.review(replace(record, values=record.values | {"settle_start": record.start_s}))
        found.append(watch.review(record))
        assert at < 3 or watch.review(made[at - 3]) == found[at - 3]
    assert found == expected and expected[-2].values["warned"] == "nitrification; mlss"


def test_a_warning_follows_a_new_name_and_ends_with_a_reset():
    watch, lab = ProcessWatch(CONFIG), analyses(8.0, 8.1, 7.9, 5.0)
    for record in (made := records("nitrification_mg_l_h", 0.6)):
        watch.review(record)
    renamed = ProcessWatch.restore(plant(ALL, ["B"], former_name="R2"), watch.state())
    now_s = made[-1].start_s + DAY_S
    assert [each["key"] for each in renamed.conditions("B", now_s)] == ["process:nitrification"]
    watch.set_lab(lab)
    assert len(watch.conditions("R2", now_s)) == 2
    watch.forget("R2")
    assert watch.conditions("R2", now_s) == []

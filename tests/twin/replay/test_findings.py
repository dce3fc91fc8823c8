"""Sightings and gas readings in a replay, and the evidence in its report."""

import csv
import re
from datetime import UTC, datetime

from tests.twin.batches import START_S, cycles, plant
from tests.twin.engine.nitrogen.test_learning import PROBED, gas
from twin.replay.request import ReplayOptions
from twin.replay.run import replay_plants
from twin.store import Store


def stamp(time_s):
    return datetime.fromtimestamp(time_s, UTC).isoformat()


def test_the_report_draws_what_was_measured_and_names_what_was_not_used(tmp_path):
    with (tmp_path / "history.csv").open("w", newline="") as file:
        rows = ((stamp(s.time_s), s.tag, s.value) for s in cycles(3, shapes=gas(112)))
        csv.writer(file).writerows([("time", "tag", "value"), *rows])
    (tmp_path / "found.csv").write_text(
        "time,gas pressure (kPa),DO,scum\n"
        f"{stamp(START_S + 60 * 315)},112,2,\n"
        f"{stamp(START_S + 60 * 400)},,,seen\n"
        f"{stamp(START_S + 60 * 560)},112,2,\n"  # in the reaction
    )
    request = ReplayOptions(
        plants=[plant(PROBED, assume={"bed_height_m": None})],
        files=[tmp_path / "history.csv"],
        lab=[tmp_path / "found.csv"],
        out=tmp_path / "out",
    )
    (outcome,) = replay_plants(request)
    (unused,) = (warning for warning in outcome.warnings if "Not used" in warning)
    assert "1 gas reading (15 Nov 2023, 07:40)" in unused
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    section = re.search(r'<section id="evidence">.*?</section>', page, re.DOTALL)[0]
    for said in ("has been measured", "Dip the bed", "own threshold", "1 sighting", "<img"):
        assert said in section
    assert "An operator saw scum in 1 feed." in section
    assert re.findall(r">(Gas probe|Hand-held meter)</th><td>(\d+)", section) == [
        ("Gas probe", "3"),
        ("Hand-held meter", "1"),
    ]
    with Store(tmp_path / "out" / "results.sqlite", create=False) as store:
        assert len(store.findings.all()) == 3

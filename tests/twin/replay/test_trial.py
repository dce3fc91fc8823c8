from datetime import UTC, date, datetime

import numpy as np
import pytest
from pydantic import ValidationError

from connectors.samples import SampleBlock
from tests.twin import batches
from twin.config import Config
from twin.config.trial import TrialConfig
from twin.replay.difference import change_between
from twin.replay.report import report_html, sentences
from twin.replay.request import ReplayOptions
from twin.replay.run import replay_plants
from twin.replay.segment import ReplayedCycle
from twin.replay.trial import FieldTrial
from twin.simulation.virtual_plant import PLANTS, VirtualPlant
from twin.simulation.virtual_plant.files import RunFiles

START_S = datetime(2025, 3, 1, tzinfo=UTC).timestamp()
TRIAL = {"reactor": "R1", "sister": "R2", "start": date(2025, 3, 15)}


@pytest.mark.slow
def test_a_simulated_trial_finds_the_true_difference_and_none_between_like_sisters(
    tmp_path, monkeypatch
):
    """From day 14 on R1 strips for 8 minutes. R2 and R3 keep the plant's time."""
    plant = VirtualPlant(PLANTS["post-denitrification"], seed=11, start_s=START_S)
    trial_s, end_s, blocks = START_S + 14 * 86_400, START_S + 28 * 86_400, []
    for name, reactor in plant.reactors.items():
        while reactor.time_s < end_s:
            blocks.append(reactor.run_to_stripping())
            blocks.append(
                reactor.finish_cycle(8 if name == "R1" and reactor.time_s > trial_s else None)
            )
    RunFiles(plant, tmp_path).append(SampleBlock.join(blocks).sorted())
    config = plant.twin_config().model_copy(
        update={"trial": TrialConfig(**TRIAL, stop_ammonium_mg_l=2.5, stop_turbidity_fnu=500)}
    )
    reports = []
    monkeypatch.setattr(
        "twin.replay.run.report_html", lambda found: reports.append(found) or report_html(found)
    )
    options = ReplayOptions(
        plants=[config], files=[tmp_path / "history.csv"], out=tmp_path / "out", workers=1
    )
    (outcome,) = replay_plants(options)

    (findings,) = reports
    found = {row.quantity.label: row for row in findings.trial.periods[0].contrasts}
    assert [found[name].verdict for name in ("Stripping", "Ammonium", "Air")] == [
        "lower",
        "higher",
        "lower",
    ]

    def true_mg_l(name, during):
        cycles = plant.reactors[name].truth
        return np.mean([c.nh4_end_mg_l for c in cycles if (c.start_s > trial_s) == during])

    true = true_mg_l("R1", 1) - true_mg_l("R2", 1) - true_mg_l("R1", 0) + true_mg_l("R2", 0)
    assert found["Ammonium"].change.low < true < found["Ammonium"].change.high
    assert "ammonium was higher by" in " ".join(outcome.lines)
    (passed,) = (warning for warning in outcome.warnings if "stop limit" in warning)
    assert passed.startswith("R1: go back one step of the trial. It passed the stop limit for amm")
    assert "Field trial: R1 beside R2" in (tmp_path / "out/report.html").read_text("utf-8")

    sisters = (findings.results.cycles(name) for name in ("R3", "R2"))
    alike = FieldTrial(TrialConfig(**TRIAL | {"reactor": "R3"}), *sisters, findings.zone)
    assert {row.verdict for row in alike.periods[0].contrasts} <= {"none shown", "drift"}
    assert "no difference was found" in sentences.trial_summary(alike)[0]


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.7])
def test_intervals_hold_when_neighbouring_days_are_alike(correlation):
    random, held = np.random.default_rng(5), []
    for _ in range(600):
        days = np.zeros(80)
        for day in range(1, 80):
            days[day] = correlation * days[day - 1] + random.normal()
        before, after = ({d: days[d] for d in range(first, first + 28)} for first in (24, 52))
        if change := change_between(before, after, 0.95):
            held.append(change.low < 0 < change.high)
    assert len(held) > 300
    assert 0.92 < np.mean(held) < 0.995  # taking the days as independent gives 0.6 at the worst


def nitrate_cycles(days, mg_l):
    return [
        ReplayedCycle(
            start_s=START_S + 21_600 * n,
            values={"no3_end_mg_l": mg_l(n / 4) + 0.3 * np.sin(n * n), "degassing_seen": None},
            risk_curve=None,
            blower_kw=1.0,
            minutes={},
        )
        for n in range(4 * days)
    ]


def test_a_standing_difference_is_no_effect_and_each_step_has_its_own():
    config = TrialConfig(**TRIAL, steps=[date(2025, 3, 29)])
    own = nitrate_cycles(42, lambda day: 7 + 2 * (day >= 28))
    trial = FieldTrial(config, own, nitrate_cycles(42, lambda day: 4 + 0.1 * np.sin(9 * day)), UTC)
    first, second = (period.contrasts[0] for period in trial.periods[1:])
    assert (first.verdict, second.verdict) == ("none shown", "higher")
    assert (second.standing, second.change.value) == pytest.approx((3, 2), abs=0.05)


def test_a_short_trial_has_too_few_cycles_and_a_limit_without_readings_is_named():
    cycles = nitrate_cycles(18, lambda _: 5)
    trial = FieldTrial(TrialConfig(**TRIAL, stop_phosphate_mg_l=1), cycles, cycles, UTC)
    (summary,) = sentences.trial_summary(trial)
    assert (
        "too few cycles to tell. Both reactors have data on 14 days before the trial and 4 in"
        in summary
    )
    (warning,) = sentences.trial_warnings(trial, UTC)
    assert "16 cycles of the trial had no usable value" in warning


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sister": "R9"}, "no reactor is named 'R9'"),
        ({"sister": "R1"}, "two different reactors"),
        ({"end": date(2025, 3, 1)}, "must follow one another"),
        ({"steps": [date(2025, 3, 15)]}, "must follow one another"),
    ],
)
def test_a_wrong_trial_is_refused(change, message):
    tables = batches.plant(names=("R1", "R2")).model_dump(exclude_defaults=True)
    with pytest.raises(ValidationError, match=message):
        Config.model_validate(tables | {"trial": TRIAL | change})

"""An invented reactor with toy kinetics, whose own feedback ends each step."""

from dataclasses import dataclass

import numpy as np

from connectors.samples import Sample, SampleBlock
from tests.twin.batches import START_S, plant

SIGNALS = ("phase", "ammonium", "nitrate", "oxygen", "phosphate", "airflow", "flow", "temperature")
FEED_MIN, SETTLE_MIN = 60, 45


@dataclass(frozen=True, kw_only=True)
class Control:
    ammonium_mg_l: float = 1.8
    cycle_min: int | None = 360  # None: it strips once nitrate is low enough
    nitrate_mg_l: float = 3.0
    pause: tuple[int, int] = (0, 0)  # after so many minutes of air, for so many
    strip_min: int = 15
    lag_min: int = 8
    coded: bool = True


def config_of(control, *, told=True, **settings):
    plan = {"settle_min": 40, "wait_min": [1, 5]}
    plan |= {"own_ammonium_mg_l": control.ammonium_mg_l} if told else {}
    phases = {"feed": "feed", "react": ["react", "strip"], "settle": "settle"}
    return plant(
        SIGNALS,
        plan=plan,
        stripping={"fixed_min": control.strip_min if told else None},
        **({} if control.coded else {"phases": phases}),
        **settings,
    )


def history(control, cycles, seed=0):
    """The samples, and for each cycle its start, its end of aeration and its start of stripping."""
    random, rows, moments = np.random.default_rng(seed), [], []
    water = np.array([1.0, 3.0, 0.4])  # ammonium, nitrate and phosphate

    def run(phase, minutes, airflow, flow=0.0):
        for _ in range(minutes):
            if airflow:
                nitrified = 0.075 * water[0] / (0.7 + water[0])
                water[:] += (-nitrified, 0.7 * nitrified, -0.035 * water[2])
            elif phase == "react":
                water[1] -= 0.05 * water[1] / (1 + water[1])
            rows.append((phase, *water, 2.0 if airflow else 0.1, airflow, flow))

    for _ in range(cycles):
        start, load = len(rows), random.uniform(0.7, 1.3)
        run("feed", FEED_MIN, 0, 250 * load)
        water[:] = water * 0.7 + (7 * load, 0, 6 * load)
        last = start + (control.cycle_min or 600) - SETTLE_MIN - control.strip_min
        aired = 0
        while len(rows) < last and (
            aired < 45 or rows[-control.lag_min][1] > control.ammonium_mg_l
        ):
            run("react", 1, 500)
            if (aired := aired + 1) == control.pause[0]:
                run("react", min(control.pause[1], last - len(rows)), 0)
        aerated = len(rows)
        while len(rows) < last and (control.cycle_min or water[1] > control.nitrate_mg_l):
            run("react", 1, 0)
        moments.append(START_S + 60.0 * np.array([start, aerated, len(rows)]))
        run("strip", control.strip_min, 600)
        run("settle", SETTLE_MIN, 0)

    samples = []
    for minute, (phase, _, nitrate, _, oxygen, airflow, flow) in enumerate(rows):
        sampled = rows[max(minute - control.lag_min, 0)]
        wobble = 1 + 0.003 * random.standard_normal()
        values = (sampled[1], nitrate, oxygen, sampled[3], airflow, flow, 14.0)
        shown = (phase, *(wobble * value for value in values))
        time_s = START_S + 60 * minute
        samples += [Sample(f"R1.{n}", time_s, v) for n, v in zip(SIGNALS, shown, strict=True)]
    return SampleBlock.of(samples), moments


def finals_of(advice):
    """The values that this advice calls final, by name."""
    if not advice.plan:
        return {"value": advice.value} if advice.final else {}
    names = {"setpoints": ["ammonium_setpoint_mg_l", "nitrate_setpoint_mg_l"]}
    names |= {"aeration": ["aeration_end_s"], "wait": ["wait_min", "settle_min"]}
    keys = [key for part in advice.plan["final"] for key in names.get(part, [f"{part}_min"])]
    return {k: v for k, v in advice.plan["advised"].items() if advice.final or k in keys}


def assert_final_is_final(issued):
    promised = {}
    for advice in issued:
        before, now = promised.get((advice.subject, advice.cycle_start_s), {}), finals_of(advice)
        if advice.status != "fallback":
            assert before.items() <= now.items(), advice
        else:  # it takes the setpoints back when the signals fail, but never a final time
            assert not before.keys() & {"value", "strip_min"}, advice
            now = now if advice.subject == "stripping" else {}
        promised[advice.subject, advice.cycle_start_s] = before | now


def assert_record_is_what_was_offered(values, issued, strip_s):
    own = [advice for advice in issued if advice.cycle_start_s == values["start"]]
    for subject, status, minutes in (
        ("stripping", "strip_status", "strip_advice_min"),
        ("plan", "plan_status", "plan_strip_min"),
    ):
        stood = [a for a in own if a.subject == subject and a.issued_s <= strip_s < a.expires_s]
        # Without a code, a final value may come after stripping has begun, and is then no offer.
        finals = [a for a in own if a.subject == subject and a.final and a.issued_s <= strip_s]
        offered = (finals or stood or [None])[-1]
        assert values[status] == (offered.status if offered else "fallback")
        if values[status] != "fallback":
            assert values[minutes] == offered.value

"""Two real plants: Dinxperlo's cycles repeated for weeks, and Utrecht's experiment rebuilt."""

import tomllib
from collections import Counter
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any

import numpy as np

from connectors.clock import DAY_S
from connectors.files.series import read_series
from connectors.samples import Sample, SampleBlock
from twin.config import Config
from twin.engine import ReactorEngine
from twin.records import CycleRecord, Value
from validation.pages import REFERENCE_DATA, miss, table

Tree = dict[str, Any]
WEEKS = 6
_UTRECHT_S = datetime(2016, 1, 4, tzinfo=UTC).timestamp()
_SIGNALS = ("phase", "ammonium", "nitrate", "oxygen", "airflow", "flow", "temperature")
# Van Dijk (2022), §2.2.1, §2.3.2 and Table 2.3. The cycle's length and its waits are assumed.
_UTRECHT: Tree = {
    "name": "R1",
    "volume_m3": 1050,
    "depth_m": 7.0,
    "signals": {name: name for name in _SIGNALS},
    "assume": {"batch_m3": 420, "airflow_nm3_h": 800, "kla_o2_per_h": 5.5, "cycle_min": 420},
    "stripping": {"fixed_min": 30},
    "sludge": {
        "mlss_g_l": 10.4,
        "sieves_um": [200, 400, 600, 1000, 2000],
        "mass_fractions": [0.16, 0.03, 0.02, 0.04, 0.31, 0.44],
    },
}
_VARIED: dict[str, Tree] = {
    "As described above": {},
    "A bed of 4 m, as the dissertation's model has it": {"bed_m": 4.0},
    "The last hour of the reaction without air": {"still_min": 60},
    "Both": {"bed_m": 4.0, "still_min": 60},
    "600 m³/h of air in the reaction": {"air_nm3_h": 600},
    "1.5 mg/L of nitrate at the end": {"nitrate_mg_l": 1.5},
    "5 mg/L of nitrate at the end": {"nitrate_mg_l": 5.0},
    "Six weeks before, with no scum at five looks a week": {"cycles": 24 * WEEKS, "stated": True},
}


def _rows(reactor: Tree, zone: str, samples: Iterable[Sample]) -> list[dict[str, Value]]:
    config = Config.model_validate(
        {"plant": {"name": "-", "timezone": zone}, "reactors": [reactor]}
    )
    engine = ReactorEngine(config, "R1", live=False, details=False)
    engine.push(SampleBlock.of(samples))
    return [record.values for record in engine.finish() if isinstance(record, CycleRecord)]


def _never(looks_per_week: int) -> list[Tree]:
    period = {"from": "2015-01-01", "to": "2018-12-31"}
    return [period | {"scum": "never", "looks_per_week": looks_per_week}]


def repeated_table() -> str:
    """The first two typical cycles of Dinxperlo, which are whole, over and over."""
    folder = REFERENCE_DATA / "dinxperlo"
    given = tomllib.loads((folder / "plant.toml").read_text(encoding="utf-8"))
    config, reactor = Config.model_validate(given), given["reactors"][0]
    tags = frozenset(mapped.tag for mapped in config.reactors[0].tags)
    blocks = read_series([folder / "typical.csv"], config.files, config.plant.zone, tags)
    samples = [sample for block in blocks for sample in block]
    first_s, _, third_s = (s.time_s for s in samples if s.value == "feed")
    span_s = third_s - first_s
    repeated = [
        Sample(sample.tag, sample.time_s + turn * span_s, sample.value)
        for turn in range(round(7 * WEEKS * DAY_S / span_s))
        for sample in samples
        if first_s <= sample.time_s < third_s
    ]
    lines = []
    for looks in (0, 5, 14):
        stated = {"experience": _never(looks)} if looks else {}
        rows = _rows(reactor | stated, config.plant.timezone, repeated)
        last = rows[-28:]
        statuses = Counter(row["strip_status"] for row in last)
        minutes, risks_pct = (
            np.array([row[name] for row in last], np.float64)
            for name in ("strip_advice_min", "strip_advice_risk_pct")
        )
        first = next((n for n, row in enumerate(rows) if row["strip_status"] == "ok"), None)
        lines.append(
            [
                f"No scum, at {looks} looks a week" if looks else "None",
                ", ".join(f"{count} `{status}`" for status, count in statuses.most_common())
                + miss(not looks or statuses["ok"], "`ok` advice"),
                "" if first is None else first // 4 + 1,
                f"{np.nanmin(minutes):.0f} to {np.nanmax(minutes):.0f}",
                f"{np.nanmin(risks_pct):.1f} to {np.nanmax(risks_pct):.1f}",
            ]
        )
    return table(["Statement", "Last week", "First `ok` (day)", "Advice (min)", "Risk (%)"], lines)


def utrecht_table() -> str:
    """The risk of the last cycle, with its stripping and without."""
    lines = []
    for name, varied in _VARIED.items():
        shape = {key: value for key, value in varied.items() if key not in ("bed_m", "stated")}
        bed = {"bed_height_m": [varied["bed_m"]] * 2} if "bed_m" in varied else {}
        reactor = _UTRECHT | {"assume": _UTRECHT["assume"] | {"settle_min": 30} | bed}
        reactor |= {"experience": _never(5)} if "stated" in varied else {}
        lasts = (_rows(reactor, "UTC", _utrecht(strips, **shape))[-2] for strips in (True, False))
        lines.append([name, *(f"{row['degassing_risk_pct']:.1f}" for row in lasts)])
    return table(["Assumed", "Stripped: did not degas (%)", "Unstripped: degassed (%)"], lines)


def _utrecht(
    strips_last: bool,
    cycles: int = 4,
    still_min: int = 0,
    air_nm3_h: float = 300.0,
    nitrate_mg_l: float = 3.0,
) -> Iterable[Sample]:
    """Straight profiles, a sample a minute, and the feed that follows the last cycle."""
    for number in range(cycles + 1):
        end = 390 if number == cycles - 1 and not strips_last else 360  # of the reaction
        air = end - still_min
        for minute in range(420 if number < cycles else 70):
            phase = ("feed", "react", "strip", "settle")[sum(minute >= m for m in (60, end, 390))]
            aired, stripping = 60 <= minute < air, phase == "strip"
            peak_mg_l = nitrate_mg_l + 2.0 * bool(still_min)
            nitrate = ([59, 60, air, end + 0.1], [nitrate_mg_l, 0.5, peak_mg_l, nitrate_mg_l])
            values = {
                "ammonium": np.interp(minute, [64, 70, air], [2, 15.4, 2]),
                "nitrate": np.interp(minute, *nitrate),
                "oxygen": min(1.5 + 0.2 * (minute - end), 5) if stripping else 0.2 + 1.3 * aired,
                "temperature": 13.5,
            }
            time_s = _UTRECHT_S + 60 * (420 * number + minute)
            wobble = 0.02 * np.sin(1.7 * minute)  # a probe that never moves is taken for stuck
            yield from (Sample(tag, time_s, float(v + wobble)) for tag, v in values.items())
            yield Sample("airflow", time_s, 800.0 if stripping else air_nm3_h * aired)
            yield Sample("flow", time_s, 420.0 * (phase == "feed"))
            yield Sample("phase", time_s, phase)

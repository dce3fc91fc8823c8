"""What-ifs on history: the same data under other settings."""

import difflib
from dataclasses import dataclass, replace

from connectors.errors import InputError
from twin.config import Config, ReactorConfig
from twin.config.loading import check_tables
from twin.lab import LabResult

MAX_WHAT_IFS = 12
_RANGES = {
    "strip_min": (0.0, 180.0),
    "risk_pct": (0.1, 50.0),
    "selection_pressure_m_h": (0.1, 30.0),
}


@dataclass(frozen=True, slots=True, kw_only=True)
class WhatIf:
    """Whatever is None stays as configured."""

    strip_min: float | None = None  # a fixed time in place of the advice
    risk_pct: float | None = None
    selection_pressure_m_h: float | None = None
    model_alone: bool = False  # the sludge is not corrected by later lab results or a probe

    @property
    def label(self) -> str:
        """For the report and for what_if.csv."""
        parts = [
            (self.strip_min, "fixed {:g} min"),
            (self.risk_pct, "advice at {:g} % risk"),
            (self.selection_pressure_m_h, "selection at {:g} m/h"),
        ]
        text = ", ".join(words.format(value) for value, words in parts if value is not None)
        text = text or ("selection as applied" if self.model_alone else "following the advice")
        return text[0].upper() + text[1:]

    @property
    def run(self) -> "WhatIf":
        """The engine run that it needs; a fixed time is played on each cycle's forecast."""
        return replace(self, strip_min=None)

    def configure(self, config: Config, name: str) -> Config:
        """The plant with only that reactor, under this scenario; without sources or sinks."""
        reactor = config.reactor(name).model_dump(mode="json", exclude_unset=True)
        if self.risk_pct is not None:
            reactor.setdefault("stripping", {})["risk_pct"] = self.risk_pct
        if (pressure_m_h := self.selection_pressure_m_h) is not None:
            sludge = config.reactor(name).sludge
            reactor["sludge"] = reactor.get("sludge", {}) | {
                "selection_pressure_m_h": pressure_m_h,
                "established_pressure_m_h": sludge.established_pressure_m_h
                or sludge.selection_pressure_m_h,
            }
            reactor["signals"].pop("selection_pressure", None)
        if self.model_alone:
            reactor["signals"].pop("solids", None)
        changed = check_tables(reactor, ReactorConfig, origin=f"--what-if {self.label}")
        return Config(plant=config.plant, reactors=(changed,))

    def lab_for(self, results: list[LabResult], start_s: float) -> list[LabResult]:
        """The model alone is told only where the sludge started."""
        if not (self.model_alone and results):
            return results
        until_s = max(start_s, min(result.sampled_s for result in results))
        return [result for result in results if result.sampled_s <= until_s]


AS_CONFIGURED = WhatIf()
MODEL_ALONE = WhatIf(model_alone=True)


def parse_what_if(text: str) -> WhatIf:
    """From `key=number`, or several joined by commas."""
    given: dict[str, float] = {}
    for part in text.split(","):
        key, _, number = (word.strip() for word in part.partition("="))
        if key not in _RANGES:
            close = difflib.get_close_matches(key, _RANGES, n=1, cutoff=0.4)
            hint = f"did you mean {close[0]}? " if close else ""
            raise InputError(
                f"--what-if {text}: unknown key {key!r}; {hint}give KEY=NUMBER with one of: "
                + ", ".join(_RANGES)
            )
        lowest, highest = _RANGES[key]
        try:
            given[key] = float(number)
        except ValueError:
            given[key] = lowest - 1
        if not lowest <= given[key] <= highest:
            raise InputError(
                f"--what-if {text}: give {key} a number from {lowest:g} to {highest:g}"
            )
    return WhatIf(**given, model_alone="selection_pressure_m_h" in given)


def to_compare(what_ifs: list[WhatIf]) -> list[WhatIf]:
    """Each once. Another selection pressure is judged beside the model alone at the plant's."""
    if len(what_ifs) > MAX_WHAT_IFS:
        raise InputError(f"more than the limit of {MAX_WHAT_IFS} what-ifs; split them over runs")
    own = [MODEL_ALONE] if any(scenario.model_alone for scenario in what_ifs) else []
    ordered = sorted([*own, *what_ifs], key=lambda scenario: scenario.model_alone)
    return list(dict.fromkeys([AS_CONFIGURED, *ordered]))

"""Kinds of sensor fault, and what each does to the advice."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from twin.config.signals import PHASE
from twin.engine.wording import condition
from twin.reasons import Reason, because
from twin.views import Condition

# By signal: the code for what its loss does to the advice.
_EFFECTS = {
    **dict.fromkeys((PHASE, "ammonium", "nitrate"), "advice_falls_back"),
    **dict.fromkeys(("airflow", "flow", "buffer", "temperature"), "value_assumed"),
    **dict.fromkeys(("n2o_offgas", "n2o_liquid"), "n2o_incomplete"),
    "oxygen": "airflow_stands_in",
    "phosphate": "phosphate_unprotected",
    "turbidity": "degassing_unlearned",
    "gas_pressure": "gas_unlearned",
    "blanket": "bed_unlearned",
}


@dataclass(frozen=True, slots=True, order=True)
class Fault:
    """One signal's trouble in one cycle."""

    signal: str
    kind: str
    other: str = field(default="", compare=False)  # the signal that it seems swapped with

    def __str__(self) -> str:
        return f"{self.signal}: {self.kind}"

    @property
    def reason(self) -> Reason:
        """What was seen."""
        if self.kind == "swapped" and not self.other:  # the column does not say with which
            return because("signal_swapped_with_some", signal=self.signal)
        other = {"other": self.other} if self.other else {}
        return because(f"signal_{self.kind}", signal=self.signal, **other)

    @property
    def still_used(self) -> bool:
        """Doubted only: a sister may be the one that drifts, and DO can linger at the surface."""
        doubted = self.kind in ("drift", "disputed", "shifted", "low", "mistaken")
        return doubted or (self.signal, self.kind) == ("oxygen", "zero")

    def condition(self) -> Condition:
        """The fault for the control room, with its effect on the advice."""
        if self.still_used:
            effect = "still_used"
        elif self.kind == "spike":
            effect = "spikes_left_out"
        else:
            effect = _EFFECTS.get(self.signal, "advice_goes_on")
        essential = self.signal in (PHASE, "ammonium", "nitrate", "oxygen")
        urgent = essential and self.kind not in ("spike", "maintenance")
        priority = "medium" if urgent else "low"
        return condition(f"sensor:{self.signal}", "sensor", priority, self.reason, because(effect))


def listed(items: Iterable[object]) -> str | None:
    """The form of the `faults` and `assumed` columns."""
    return "; ".join(map(str, items)) or None


def parse_faults(text: object) -> list[Fault]:
    """The faults in a `faults` column."""
    return [Fault(*item.split(": ")) for item in text.split("; ")] if isinstance(text, str) else []

"""Kinds of sensor fault, and what the operator is told about each."""

from collections.abc import Iterable
from dataclasses import dataclass

from twin.config.signals import PHASE, SIGNALS
from twin.views import Condition

# By kind: what was seen, and what to do.
_WORDS = {
    "absent": ("has never arrived", "Check the signal's tag in the configuration."),
    # Its last sample may be months old, or a placeholder without a value, so it need not have run.
    "stale": ("has no recent value", "Check the instrument, its connection and its tag."),
    "bad": ("is marked bad by its source", "Check the instrument's own diagnostics."),
    "range": ("is outside its possible range", "Check the instrument and its unit."),
    "spike": ("shows spikes", "Clean the probe and check its cable."),
    "flat": ("does not move while it should", "Check for a frozen output or a blocked filter."),
    "maintenance": ("was under maintenance", "Clear the maintenance flag when the work is done."),
    "balance": (
        "disagrees with the nitrogen balance: more nitrate formed than ammonium was removed",
        "Compare the ammonium and nitrate readings with a grab sample.",
    ),
    "dropout": (
        "dropped to zero faster than the process can",
        "Check the instrument's power and its connection.",
    ),
    "overdue": (
        "has not changed for much longer than is usual for this reactor",
        "Check that the reactor runs, and that its phase tag follows it.",
    ),
    "contradicted": (
        "does not agree with what the probes show",
        "Check that the phase tag follows this reactor, and check [reactors.phases].",
    ),
    "zero": ("no longer returns to its usual zero", "Clean the probe and check its zero point."),
    "strayed": (
        "has moved away from what this reactor's aeration leaves in the water",
        "Clean the probe's membrane, and check the probe in air against a barometer.",
    ),
    "drift": (
        "has drifted away from the other reactors",
        "Compare the reading with a grab sample.",
    ),
}
_ESSENTIAL = "Without this signal, the advice is the plant's fixed stripping time."
_WIDER = "An assumed value replaces this signal, and the advice is more cautious."
_EFFECTS = {
    PHASE: _ESSENTIAL,
    "ammonium": _ESSENTIAL,
    "nitrate": _ESSENTIAL,
    "oxygen": "The airflow replaces this signal. "
    "If no airflow is measured, the advice is the plant's fixed stripping time.",
    "phosphate": "Without this signal, the advice does not protect the phosphate limit.",
    "airflow": _WIDER,
    "flow": _WIDER,
    "buffer": _WIDER,
    "temperature": _WIDER,
    "turbidity": "Nothing is learned about degassing from this feed.",
    "gas_pressure": "Nothing is learned from this probe until its readings are sound again.",
    "blanket": "Nothing is learned about the bed's height from this feed.",
    "n2o_offgas": "The N₂O emission may be incomplete.",
    "n2o_liquid": "The N₂O emission may be incomplete.",
}


@dataclass(frozen=True, slots=True, order=True)
class Fault:
    """One signal's trouble in one cycle."""

    signal: str
    kind: str

    def __str__(self) -> str:
        return f"{self.signal}: {self.kind}"

    @property
    def clause(self) -> str:
        """What was seen, to be put into a sentence."""
        label = "The phase" if self.signal == PHASE else SIGNALS[self.signal].label
        return f"{label} {_WORDS[self.kind][0]}"

    @property
    def still_used(self) -> bool:
        """Doubted only: a sister may be the one that drifts, and DO can linger at the surface."""
        return self.kind == "drift" or (self.signal, self.kind) == ("oxygen", "zero")

    def condition(self) -> Condition:
        """The fault for the control room, with its effect on the advice."""
        if self.still_used:
            effect = "The advice still uses this signal."
        elif self.kind == "spike":
            effect = "The spikes are left out."
        else:
            effect = _EFFECTS.get(self.signal, "Stripping advice goes on without this signal.")
        essential = self.signal in (PHASE, "ammonium", "nitrate", "oxygen")
        urgent = essential and self.kind not in ("spike", "maintenance")
        return Condition(
            key=f"sensor:{self.signal}",
            kind="sensor",
            priority="medium" if urgent else "low",
            message=f"{self.clause}. {effect}",
            action=_WORDS[self.kind][1],
        )


def listed(items: Iterable[object]) -> str | None:
    """The form of the `faults` and `assumed` columns."""
    return "; ".join(map(str, items)) or None


def parse_faults(text: object) -> list[Fault]:
    """The faults in a `faults` column."""
    return [Fault(*item.split(": ")) for item in text.split("; ")] if isinstance(text, str) else []

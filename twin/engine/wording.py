"""The parts of sentences that stripping advice and the plan share."""

PHOSPHATE_UNWATCHED = "Phosphate is not watched."
BROKEN_PROMISE = "cycles that were called safe have degassed more often than promised"


def percent(risk_pct: float) -> str:
    """With no more digits than are known."""
    return "under 0.1 %" if risk_pct < 0.1 else f"{risk_pct:.{int(risk_pct < 9.95)}f} %"


def sentences(*parts: str | None) -> str:
    """Each part with a capital and a full stop. Empty ones are left out."""
    return " ".join(f"{part[0].upper()}{part[1:].removesuffix('.')}." for part in parts if part)


def stripping_action(minutes: float, fixed_min: float) -> str:
    """What to do about the stripping time."""
    verb = "keep the plant's fixed" if minutes == fixed_min else "strip for"
    return f"{verb} {minutes:g} min"

"""Why the twin says what it says, as a code with its numbers. `twin.engine.wording` words them."""

from typing import Any

# "code", and the numbers and names that belong to it. One of those may be a reason in turn, or a
# list of them. These are plain values, so that they are stored and sent as they are.
Reason = dict[str, Any]


def because(code: str, **numbers: Any) -> Reason:
    """A reason. No number is known to more than six decimals."""
    plain = {k: round(float(v), 6) if isinstance(v, float) else v for k, v in numbers.items()}
    return {"code": code, **plain}

"""The standing settings in the report: each reactor's weekly reviews."""

from collections.abc import Sequence

from twin.records import Value
from twin.replay.segment import ReplayedCycle

LISTED = 3
SETTINGS = (  # label, column, unit, decimals
    ("Selection pressure", "selection_advice_m_h", "m/h", 2),
    ("Settling", "standing_settle_min", "min", 0),
    ("Wait", "standing_wait_min", "min", 0),
    ("Pause before the air", "standing_pause_min", "min", 0),
    ("Feed", "standing_feed_min", "min", 0),
    ("Target MLSS", "standing_mlss_g_l", "g/L", 1),
)


def reviews(cycles: Sequence[ReplayedCycle]) -> list[dict[str, Value]]:
    """The columns of the last cycle under each review, newest first."""
    last = {cycle.values["standing_at"]: cycle.values for cycle in cycles}
    return [values for at_s, values in reversed(last.items()) if at_s is not None]

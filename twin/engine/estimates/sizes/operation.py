"""What the size estimate needs to know about a cycle."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class Operation:
    """One cycle, as known when its settling starts. None means not measured."""

    start_s: float
    time_s: float  # start of settling
    cycle_min: float  # expected
    feed_min: float
    settle_min: float  # expected, up to the next feed
    exchange_ratio: float
    temperature_c: float
    tn_in_mg_l: float | None = None  # shows how far rain dilutes the influent
    selection_pressure_m_h: float | None = None
    mixed_wasting_fraction: float | None = None  # share of the volume
    solids_g_l: float | None = None  # the probe's validated mean while the reactor was mixed
    assumed: tuple[str, ...] = ()  # which of "batch" and "temperature" are assumed

"""How the plant itself ends a cycle: as configured, or else as its cycles have shown."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from twin.config.reactor import ReactorConfig
from twin.engine.cycles.baselines import Baselines
from twin.views import Learned

# All assumed.
REMEMBERED_CYCLES, LEAST_CYCLES = 28, 3
SAME_LENGTH_MIN = 3.0
# A clock keeps a cycle's length though its steps differ, which is a sign of 1. A free cycle may
# simply repeat the last one, so that counts less. The mean sign of a clock is at least the second.
REPEATED_SIGN, CLOCK_SIGN = 0.4, 0.33
# A cycle ends above its setpoint if time runs out, and far below it if the batch was weak.
LOW_SHARE, HIGH_SHARE = 0.3, 0.7
LOWEST_SHARE = 0.1  # for nitrate, whose setpoint many plants seldom reach in time

Bounds = tuple[float, float]


@dataclass(frozen=True, slots=True, kw_only=True)
class OwnControl:
    """None is not known yet."""

    on_clock: bool | None  # the cycle has a fixed length; otherwise it ends on its setpoints
    ammonium_mg_l: float | None  # the reading at which aeration ends
    nitrate_mg_l: float | None  # the reading below which no time is kept free of air
    anoxic_min: Bounds  # without air, before stripping
    pause_min: float  # without air, between aerations
    reaction_min: Bounds
    strip_min: float | None
    wait_min: float  # from the start of settling, if nothing holds the feed up
    feed_min: float

    @classmethod
    def of(cls, reactor: ReactorConfig, baselines: Baselines) -> Self:
        """A configured value goes before a learned one."""
        plan, assume, on_clock = reactor.plan, reactor.assume, _on_clock(reactor, baselines)
        told = plan.model_dump(exclude_none=True) if plan else {}

        def learned(name: str, share: float = 0.5, least: int = LEAST_CYCLES) -> float | None:
            values = sorted(baselines.last(name, REMEMBERED_CYCLES))
            return values[int(share * (len(values) - 1))] if len(values) >= least else None

        least_min = told.get("own_anoxic_min", learned("own_anoxic_min", 0.1)) or 0.0
        longest_min = learned("own_anoxic_min", 1.0)
        most_min = math.inf if longest_min is None else max(longest_min, least_min)
        nitrate_mg_l = None if on_clock else learned("own_nitrate_mg_l", LOWEST_SHARE)
        low_mg_l, high_mg_l = (learned("own_ammonium_mg_l", s) for s in (LOW_SHARE, HIGH_SHARE))
        if low_mg_l is not None and high_mg_l is not None:  # too low a guess costs nitrate
            low_mg_l = max(low_mg_l, min(high_mg_l, reactor.limits.ammonium_mg_l))
        # A feed may have been held up, so one cycle does not overrule a configured wait.
        least = LEAST_CYCLES if "settle_min" in assume.model_fields_set else 1
        wait_min = learned("own_wait_min", 0.5 if on_clock else 0.1, least=least)
        feed_min = (
            None if "feed_min" in assume.model_fields_set else learned("own_feed_min", least=1)
        )
        ammonium_mg_l = told.get("own_ammonium_mg_l", low_mg_l)
        nitrate_mg_l = told.get("own_nitrate_mg_l") or nitrate_mg_l
        return cls(
            on_clock=on_clock,
            # In a plan's digits, so that a later decision still knows them as the plant's own.
            ammonium_mg_l=ammonium_mg_l and round(ammonium_mg_l, 2),
            nitrate_mg_l=nitrate_mg_l and round(nitrate_mg_l, 2),
            anoxic_min=(least_min, most_min),
            pause_min=learned("pause_min", least=1) or 0.0,
            reaction_min=(learned("react_min", 0.0) or 0.0, learned("react_min", 1.0) or math.inf),
            strip_min=own_strip_min(reactor, baselines),
            wait_min=float(round(wait_min)) if wait_min else assume.settle_min,
            feed_min=float(round(feed_min)) if feed_min else assume.feed_min,
        )


def own_strip_min(reactor: ReactorConfig, baselines: Baselines) -> float | None:
    """The plant's own stripping time. None until it is configured or has been seen."""
    if reactor.stripping.fixed_min is not None:
        return reactor.stripping.fixed_min
    minutes = baselines.median("own_strip_min", math.nan, count=9)
    return None if math.isnan(minutes) else float(round(minutes))


def learned_control(reactor: ReactorConfig, baselines: Baselines) -> list[Learned]:
    """What recent cycles have shown of the plant's own control, beside what is configured."""
    plan, assume = reactor.plan, reactor.assume
    setpoint_mg_l = plan.own_ammonium_mg_l if plan else None
    shown = (
        ("own_ammonium_mg_l", "Ammonium at which the plant ends aeration", "mg N/L", setpoint_mg_l),
        ("own_strip_min", "The plant's own stripping time", "min", reactor.stripping.fixed_min),
        ("own_wait_min", "Its time from the start of settling to a feed", "min", assume.settle_min),
        ("cycle_min", "Length of its cycle", "min", assume.cycle_min),
    )
    views = []
    for series, name, unit, told in shown:
        if seen := baselines.last(series, REMEMBERED_CYCLES):
            middle = LOW_SHARE if series == "own_ammonium_mg_l" else 0.5
            value, low, high = np.quantile(seen, [middle, 0.05, 0.95]).tolist()
            prior, count = math.nan if told is None else told, len(seen)
            views.append(
                Learned(
                    name=name, unit=unit, prior=prior, value=value, low=low, high=high, cycles=count
                )
            )
    return views


def clock_signs(
    baselines: Baselines, *, length_min: float, anoxic_min: float, feed_due_s: float
) -> dict[str, float]:
    """What a dry cycle shows of a clock, beside the last such cycle. Rain hurries any plant.

    Late advice may move a feed, but not the time for which the controller had planned it.
    """
    due_min = (feed_due_s - baselines.median("feed_due_s", math.nan, count=1)) / 60
    now = {"dry_cycle_min": length_min, "dry_due_min": due_min, "dry_anoxic_min": anoxic_min}
    longer, later, stiller = (
        abs(minutes - baselines.median(name, math.nan, count=1)) for name, minutes in now.items()
    )
    kept = longer <= SAME_LENGTH_MIN or later <= SAME_LENGTH_MIN
    sign = kept * (1.0 if stiller > SAME_LENGTH_MIN else REPEATED_SIGN)
    return now | {"clock_sign": math.nan if math.isnan(longer) else sign}


def _on_clock(reactor: ReactorConfig, baselines: Baselines) -> bool | None:
    signs = baselines.last("clock_sign", REMEMBERED_CYCLES)
    if len(signs) < LEAST_CYCLES - 1:
        return True if "cycle_min" in reactor.assume.model_fields_set else None
    return sum(signs) >= max(CLOCK_SIGN * len(signs), (LEAST_CYCLES - 1) * REPEATED_SIGN)

"""A hindcast put down at one moment, and taken up again at a later one."""

from typing import Any

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.belief import sensitivities
from soft_sensors.nitrogen.frames import Frames
from soft_sensors.nitrogen.hindcast import Air, Hindcast, PeriodEnd, Remix, Setting

_AS_THEY_ARE = (
    *("time_s", "just_fed", "residue"),
    *("ammonium_fall_mg_l_h", "nitrate_rise_mg_l_h", "transfer_units"),
)


def put_down(past: Hindcast, *, framed: bool) -> dict[str, Any]:
    """As plain values and arrays, which go into a checkpoint as they are."""
    frames, air = Frames.join(list(past.frames) if framed else []), past.reaction
    return {
        **{name: getattr(past, name) for name in _AS_THEY_ARE},
        "constants": past.setting.constants,
        "water": [past.column.n2_mg_l, past.column.nitrate_mg_l],
        "frames": [frames.time_s, frames.n2_mg_l, frames.bed_height_m],
        "remixes": [[*each.period, each.nitrate_mg_l, each.after_feed] for each in past.remixes],
        "ends": [[*end.period, end.n2_mg_l, end.aerated, end.fed] for end in past.ends],
        "reaction": air and [air.kla_o2_per_h, air.absorbed_share],
    }


def taken_up(kept: dict[str, Any], setting: Setting) -> Hindcast:
    """What was `put_down`, with the members of `setting`.

    If something was learned in between, each member has other constants now. Its water then moves
    along the ensemble's regression on them, as in an ensemble Kalman filter. Otherwise the next
    observation would teach the same lesson a second time.
    """
    constants, air = kept["constants"], kept["reaction"]
    shift = setting.constants - constants
    learned = shift.any()

    def moved(mg_l: Array) -> Array:
        if not learned:
            return mg_l
        return np.asarray(np.maximum(mg_l + sensitivities(constants, mg_l.T).T @ shift, 0.0))

    return Hindcast(
        **{name: kept[name] for name in _AS_THEY_ARE},
        setting=setting,
        column=setting.column(*map(moved, kept["water"])),
        frames=(Frames(*kept["frames"]),),
        remixes=tuple(
            Remix(period=(start_s, end_s), nitrate_mg_l=moved(mg_l), after_feed=after_feed)
            for start_s, end_s, mg_l, after_feed in kept["remixes"]
        ),
        ends=tuple(
            PeriodEnd(period=(start_s, end_s), n2_mg_l=moved(mg_l), aerated=aerated, fed=fed)
            for start_s, end_s, mg_l, aerated, fed in kept["ends"]
        ),
        reaction=air and Air(kla_o2_per_h=air[0], absorbed_share=air[1]),
    )

"""What the probes saw of each batch of effluent."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.balance import EFFLUENT_ORGANIC_N_MG_L
from twin.config.permit import PermitQuantity
from twin.records import Value

Cycle = Mapping[str, Value]

SOLIDS_MG_L_PER_FNU = 1.6  # at Utrecht: 7.8 mg/L at 4.9 FNU (van Dijk 2022, §2.3.6 and §2.3.2)
USUAL_SOLIDS_MG_L = 10.0  # assumed, where no turbidity shows them


class Reading(NamedTuple):
    """How a quantity follows from the probes. The errors are assumed."""

    label: str
    probes: str
    columns: tuple[str, ...]  # their sum is what the probes see
    in_solids_g_g: float  # which count too
    unseen_mg_l: float  # before any lab result
    unseen_sd_mg_l: float
    probe_error: float  # as a share of what is seen
    lab_error: float
    factor: float = 1.0  # from the columns' unit to mg/L


READINGS: dict[PermitQuantity, Reading] = {
    "total_n": Reading(
        label="Total nitrogen",
        probes="ammonium and nitrate",
        columns=("nh4_end_mg_l", "no3_end_mg_l"),
        in_solids_g_g=0.08,  # assumed, as in activated sludge
        unseen_mg_l=EFFLUENT_ORGANIC_N_MG_L,
        unseen_sd_mg_l=1.0,
        probe_error=0.1,
        lab_error=0.08,
    ),
    "total_p": Reading(
        label="Total phosphorus",
        probes="phosphate",
        columns=("po4_end_mg_l",),
        in_solids_g_g=0.03,  # assumed, as in sludge that stores phosphate
        unseen_mg_l=0.0,
        unseen_sd_mg_l=0.2,
        probe_error=0.25,
        lab_error=0.1,
    ),
    "solids": Reading(
        label="Solids",
        probes=f"turbidity at {SOLIDS_MG_L_PER_FNU:g} mg/L for each FNU",
        columns=("next_feed_turbidity_fnu",),
        in_solids_g_g=0.0,
        unseen_mg_l=0.0,
        unseen_sd_mg_l=3.0,
        probe_error=0.4,
        lab_error=0.15,
        factor=SOLIDS_MG_L_PER_FNU,
    ),
}
COLUMNS = (
    "reactor",
    "start",
    "end",
    "batch_m3",
    *(n for r in READINGS.values() for n in r.columns),
)


@dataclass(frozen=True, slots=True, kw_only=True)
class Discharge:
    """Batches in time order. A cycle's water leaves with the next feed, which is as large."""

    reactor: Array
    time_s: Array
    volume_m3: Array
    seen_mg_l: dict[PermitQuantity, Array]  # NaN without usable readings
    unseen_solids_mg_l: float  # what the solids are taken to be, if no turbidity was ever read

    @classmethod
    def of(cls, cycles: Iterable[Cycle]) -> Self:
        """From the records' values. A batch of unknown size counts as the reactor's usual one."""
        cycles = list(cycles)
        fed_m3 = {(c["reactor"], c["start"]): c["batch_m3"] for c in cycles if c["batch_m3"]}
        batches_m3 = defaultdict(list)
        for (reactor, _), m3 in fed_m3.items():
            batches_m3[reactor].append(m3)
        usual_m3 = {name: np.median(np.array(m3, float)) for name, m3 in batches_m3.items()}
        ended = [c for c in cycles if c["end"] is not None and c["reactor"] in usual_m3]
        ended.sort(key=lambda cycle: float(cycle["end"] or 0))
        pushed_m3 = [fed_m3.get((c["reactor"], c["end"]), usual_m3[c["reactor"]]) for c in ended]

        def column(name: str) -> Array:
            return np.array([cycle[name] for cycle in ended], dtype=np.float64)

        seen_mg_l = {
            name: reading.factor * np.sum([column(each) for each in reading.columns], axis=0)
            for name, reading in READINGS.items()
        }
        read = np.isfinite(solids_mg_l := seen_mg_l["solids"])
        solids_mg_l = np.where(read, solids_mg_l, solids_mg_l[read].mean() if read.any() else 0.0)
        return cls(
            reactor=np.array([cycle["reactor"] for cycle in ended]),
            time_s=column("end"),
            volume_m3=np.array(pushed_m3, dtype=np.float64),
            seen_mg_l={
                name: mg_l + READINGS[name].in_solids_g_g * solids_mg_l
                for name, mg_l in seen_mg_l.items()
            },
            unseen_solids_mg_l=0.0 if read.any() else USUAL_SOLIDS_MG_L,
        )

"""The truth of a cycle, gathered from the reactor's hidden state as each part of it ends."""

import math
from typing import NamedTuple, Self

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics.stoichiometry import CONTENT, NH4, NO3, PO4
from soft_sensors.models.granulation.model import CycleBalance
from soft_sensors.models.granulation.parameters import LARGE_FROM_UM, SMALL_FROM_UM
from twin.simulation.virtual_plant.buffer import PlannedFeed
from twin.simulation.virtual_plant.sludge import TrueSludge
from twin.simulation.virtual_plant.spec import PlantSpec
from twin.simulation.virtual_plant.tank import ORGANIC_EFFLUENT_N_MG_L, TRACE, FeedOutcome, Tank
from twin.simulation.virtual_plant.truth import CycleTruth

_NITROGEN_FACTOR = 1.79  # van Dijk (2022), eq. 4.1


class Reacted(NamedTuple):
    """A reaction that is over. The extremes are those of the first hour of aeration."""

    end_s: float
    anoxic_min: float
    nh4_peak_mg_l: float = math.nan
    no3_lowest_mg_l: float = math.nan

    @classmethod
    def of(cls, trace: list[Array], began_s: float, air_end_s: float | None, end_s: float) -> Self:
        """From the tank's trace of a cycle that began at `began_s`."""
        rows, anoxic_min = np.concatenate(trace), (end_s - (air_end_s or end_s)) / 60
        rows = rows[(rows[:, 0] > began_s) & (rows[:, TRACE.index("airflow")] > 0)]
        if not len(rows):  # no air was allowed
            return cls(end_s, anoxic_min)
        rows = rows[rows[:, 0] < rows[0, 0] + 3600]
        ammonium, nitrate = (rows[:, TRACE.index(name)] for name in ("ammonium", "nitrate"))
        return cls(end_s, anoxic_min, float(ammonium.max()), float(nitrate.min()))


class Stripped(NamedTuple):
    """The water after stripping, and the denitrification from then until the next feed."""

    water: Array
    n2_mg_l: float
    still_denitrification_mg_g_h: float


def truth_of(
    reactor: str,
    spec: PlantSpec,
    tank: Tank,
    sludge: TrueSludge,
    *,
    batch: PlannedFeed,
    reacted: Reacted,
    stripped: Stripped,
    steps_min: tuple[float, float, float],
    balance: CycleBalance,
) -> CycleTruth:
    """As the next feed starts. The steps are stripping, settling and waiting."""
    ammonium, nitrate, phosphate = np.maximum(stripped.water[[NH4, NO3, PO4]], 0).tolist()
    converted = _NITROGEN_FACTOR * reacted.nh4_peak_mg_l - ammonium - ORGANIC_EFFLUENT_N_MG_L
    tn_in_mg_l = float(CONTENT[1] @ batch.influent)
    emitted_g = tank.n2o_emitted_g_m3 * spec.volume_m3
    sizes = sludge.model.mass_between([SMALL_FROM_UM, LARGE_FROM_UM]).tolist()
    return CycleTruth(
        reactor=reactor,
        start_s=batch.start_s,
        strip_start_s=reacted.end_s,
        end_s=tank.time_s,
        strip_min=steps_min[0],
        anoxic_min=reacted.anoxic_min,
        settle_min=steps_min[1],
        wait_min=steps_min[2],
        feed_min=batch.feed_s / 60,
        air_nm3=tank.air_nm3,
        bubble_n2_share=tank.bubble_n2_share,
        temperature_c=tank.biology.temperature_c,
        rain=batch.rain,
        batch_m3=batch.volume_m3,
        tn_in_mg_l=tn_in_mg_l,
        nh4_peak_mg_l=reacted.nh4_peak_mg_l,
        nh4_end_mg_l=ammonium,
        no3_end_mg_l=nitrate,
        po4_end_mg_l=phosphate,
        snd_pct=100 * (1 - (nitrate - reacted.no3_lowest_mg_l) / converted)
        if converted > 1
        else None,
        denitrified_mg_l=tank.n2_formed_g_m3,
        still_denitrification_mg_g_h=stripped.still_denitrification_mg_g_h,
        strip_kla_o2_per_h=tank.kla_per_h(spec.control.strip_air),
        n2_after_strip_mg_l=stripped.n2_mg_l,
        n2o_emitted_kg_n=emitted_g / 1000,
        n2o_emission_factor_pct=100 * emitted_g / (tn_in_mg_l * batch.volume_m3),
        mlss_g_l=sum(sizes),
        flocs_g_l=sizes[0],
        small_g_l=sizes[1],
        large_g_l=sizes[2],
        d50_um=sludge.d50_um,
        selection_pressure_m_h=60 * spec.wasting_depth_m / steps_min[1],
        mixed_wasting_fraction=balance.mixed_waste_g_l / (balance.mixed_waste_g_l + sum(sizes)),
        grown_g_l=balance.grown_g_l + balance.new_flocs_g_l,
        wasted_g_l=balance.selective_waste_g_l + balance.mixed_waste_g_l,
    )


def add_next_feed(cycle: CycleTruth, outcome: FeedOutcome, batch: PlannedFeed) -> None:
    """That feed shows what the cycle was worth."""
    cycle.min_bed_deficit_mg_l = outcome.deficit_mg_l
    cycle.degassing_margin_mg_l, cycle.degassed = outcome.margin_mg_l, outcome.margin_mg_l < 0
    cycle.bed_top_depth_m = outcome.bed_top_depth_m
    cycle.air_equilibrium_deficit_mg_l = outcome.air_deficit_mg_l
    cycle.next_batch_m3, cycle.next_rain = batch.volume_m3, batch.rain
    cycle.effluent_solids_mg_l = outcome.solids_mg_l
    cycle.effluent_total_n_mg_l = outcome.total_n_mg_l

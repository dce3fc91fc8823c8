"""What really happened in a cycle. For judging the twin, which never sees it."""

from dataclasses import dataclass


@dataclass(slots=True, kw_only=True)
class CycleTruth:
    """One cycle, from its feed to the next. Concentrations are means over the reactor's water."""

    reactor: str
    start_s: float
    strip_start_s: float
    end_s: float
    strip_min: float
    anoxic_min: float  # from the end of the reaction's aeration to stripping
    settle_min: float
    wait_min: float
    feed_min: float
    air_nm3: float  # in every phase
    bubble_n2_share: float  # while stripping, as the mean over the depth
    temperature_c: float
    rain: bool
    batch_m3: float
    tn_in_mg_l: float  # ammonium and organic nitrogen
    nh4_peak_mg_l: float  # once mixed
    nh4_end_mg_l: float  # these three when stripping ends
    no3_end_mg_l: float
    po4_end_mg_l: float
    snd_pct: float | None  # van Dijk (2022), eq. 4.3, on true concentrations
    denitrified_mg_l: float  # over the whole cycle
    still_denitrification_mg_g_h: float  # from the end of stripping to the next feed
    strip_kla_o2_per_h: float
    n2_after_strip_mg_l: float
    n2o_emitted_kg_n: float
    n2o_emission_factor_pct: float
    mlss_g_l: float
    flocs_g_l: float
    small_g_l: float
    large_g_l: float
    d50_um: float
    selection_pressure_m_h: float
    mixed_wasting_fraction: float
    grown_g_l: float
    wasted_g_l: float  # selectively and mixed
    # Over the next feed; None until that has run.
    min_bed_deficit_mg_l: float | None = None
    degassing_margin_mg_l: float | None = None  # negative where gas came out
    degassed: bool | None = None
    bed_top_depth_m: float | None = None  # at the worst moment
    air_equilibrium_deficit_mg_l: float | None = None  # there, for water in equilibrium with air
    next_batch_m3: float | None = None
    next_rain: bool | None = None
    effluent_solids_mg_l: float | None = None  # these two in the water that it pushes out
    effluent_total_n_mg_l: float | None = None

"""What the engine puts out, and the columns of each output. Unknown is None, never zero."""

from dataclasses import dataclass, field
from typing import Literal

from twin.reasons import Reason
from twin.views import CycleDetail, Plan

Value = float | str | bool | None
Status = Literal["ok", "degraded", "fallback", "unreachable"]
# What has confirmed the N₂ estimate on a reactor.
EvidenceLevel = Literal["none", "turbidity", "gas"]
EVIDENCE_WORDS: dict[EvidenceLevel, str] = {
    "none": "Nothing has confirmed the estimate on this reactor",
    "turbidity": "Turbidity has shown degassing on this reactor",
    "gas": "Dissolved gas has been measured on this reactor",
}
# The parts of the columns' names, by nutrient, and for the two forecasts of a cycle.
NUTRIENT_STEMS = {"ammonium": "nh4", "nitrate": "no3", "phosphate": "po4"}
FORECAST_STEMS = {"last": "forecast", "first": "first_forecast"}


@dataclass(frozen=True, slots=True)
class OutputColumn:
    """One output column. A `time` is seconds since 1970 here, and ISO 8601 once written."""

    name: str
    kind: Literal["number", "text", "flag", "time"]
    meaning: str


def bounds_of(stem: str, unit: str) -> tuple[str, str, str]:
    """The names of an estimate and of the ends of its 90 % interval."""
    return f"{stem}_{unit}", f"{stem}_low_{unit}", f"{stem}_high_{unit}"


def lab_bounds_of(stem: str, unit: str) -> tuple[str, str]:
    """The names of the ends of the wider interval, which is for a lab's result."""
    return bounds_of(f"{stem}_lab", unit)[1:]


def _number(name: str, meaning: str) -> OutputColumn:
    return OutputColumn(name, "number", meaning)


def _estimate(stem: str, unit: str, meaning: str) -> list[OutputColumn]:
    value, low, high = bounds_of(stem, unit)
    return [
        _number(value, meaning),
        _number(low, "Lower end of its 90 % interval"),
        _number(high, "Upper end of its 90 % interval"),
    ]


def _forecasts(issue: str, when: str) -> list[OutputColumn]:
    columns = [
        OutputColumn(f"{issue}_forecast_at", "time", f"When the twin forecast, {when}"),
        _number(f"{issue}_forecast_strip_min", "The stripping time that it expected of the plant"),
    ]
    for nutrient, short in NUTRIENT_STEMS.items():
        stem = f"{short}_{FORECAST_STEMS[issue]}"
        meaning = f"What the {nutrient} probe will read when settling starts, as forecast then"
        columns += _estimate(stem, "mg_l", meaning)
        columns.append(_number(f"{stem}_from_mg_l", "What that probe read at the time"))
    return columns


def _sampled(stem: str, unit: str, meaning: str) -> list[OutputColumn]:
    low, high = lab_bounds_of(stem, unit)
    return [
        *_estimate(stem, unit, meaning),
        _number(low, "Lower end of the 90 % interval for a lab result of it"),
        _number(high, "Upper end of the 90 % interval for a lab result of it"),
    ]


# What the early warnings follow, with its label.
TRENDS = {
    "nitrification": "Nitrification",
    "denitrification": "Denitrification",
    "po4_release": "Phosphate release",
    "po4_uptake": "Phosphate uptake",
    "air_need": "Air needed for the load",
    "solids": "MLSS by the probe",
    "mlss": "MLSS by the lab",
    "granules": "Granule fraction",
    "svi30": "SVI₃₀",
    "svi5": "SVI₅",
}

CYCLE_COLUMNS: tuple[OutputColumn, ...] = (
    OutputColumn("reactor", "text", "The reactor's name"),
    OutputColumn(
        "start", "time", "Start of feeding; the first sample if the data begins mid-cycle"
    ),
    OutputColumn("end", "time", "Start of the next feed; empty until that is seen"),
    OutputColumn("settle_start", "time", "Start of settling"),
    OutputColumn("complete", "flag", "Feed, reaction and the start of settling were seen"),
    OutputColumn("weather", "text", "`dry` or `rain`, from batch size, feed time and cycle time"),
    _number("feed_min", "Time spent feeding"),
    _number("react_min", "Time spent reacting"),
    _number("aerated_min", "Time with air, stripping included"),
    OutputColumn("aeration_end", "time", "When the reaction's last aeration did end"),
    _number("settle_min", "From the start of settling to the next feed"),
    _number("temperature_c", "Mean measured temperature"),
    _number("batch_m3", "Batch size, measured or assumed (see `assumed`)"),
    _number("exchange_ratio_pct", "Batch size over reactor volume"),
    _number("nh4_peak_mg_l", "Highest ammonium during reaction"),
    _number("nh4_end_mg_l", "What the ammonium probe reads when settling starts"),
    _number("no3_end_mg_l", "Nitrate when settling starts"),
    _number("po4_end_mg_l", "Phosphate when settling starts"),
    *_forecasts("last", "with the last stripping advice"),
    *_forecasts("first", "once the batch was known"),
    _number("analyser_lag_min", "How far the ammonium analyser trails, as learned so far"),
    _number("tn_in_mg_l", "Influent nitrogen (van Dijk 2022, eq. 4.1)"),
    _number("snd_pct", "Simultaneous nitrification and denitrification (eq. 4.3)"),
    _number("nitrification_mg_l_h", "Fall of measured ammonium per aerated hour"),
    _number("denitrification_mg_l_h", "Nitrogen turned to gas per aerated hour, by the balance"),
    _number("po4_release_mg_l_h", "Phosphate released per anaerobic hour"),
    _number("po4_uptake_mg_l_h", "Phosphate taken up per hour, over the first hour after its peak"),
    _number("po4_peak_mg_l", "Highest phosphate during reaction"),
    _number("oxygen_mg_l", "Mean DO while air flowed and more than 1 mg/L of ammonium was left"),
    _number("standard_air_nm3", "Metered air, scaled to what would dissolve as much at a DO of 0"),
    _number("solids_g_l", "What the solids probe read while the reactor was mixed"),
    _number("n_load_kg", "Nitrogen fed"),
    *_estimate("n2o_emitted", "kg_n", "N₂O emitted; with an interval if the airflow is estimated"),
    _number("n2o_emission_factor_pct", "N₂O emitted over nitrogen fed (eq. 4.2)"),
    _number("n2o_co2e_kg", "The emission as CO₂-equivalent"),
    _number("n2o_ipcc_kg_n", "What the IPCC default factor would give for this load"),
    _number("n2o_coverage_pct", "Share of the aerated time with a usable N₂O value"),
    OutputColumn("n2o_source", "text", "`offgas` or `liquid`"),
    OutputColumn("n2o_reason", "text", "Why no emission is given although N₂O was measured"),
    OutputColumn("n2o_hint", "text", "What would lower the emission, if anything stands out"),
    _number("turbidity_fnu", "Mean effluent turbidity during this cycle's feed"),
    _number("next_feed_turbidity_fnu", "The same for the feed after this cycle's stripping"),
    OutputColumn(
        "degassing_seen", "flag", "Turbidity showed degassing in that feed; empty if unclear"
    ),
    *_estimate("n2_deficit", "mg_l", "Smallest N₂ deficit in the bed over the next feed"),
    OutputColumn(
        "n2_deficit_basis", "text", "`observed` once the next feed has ended, else `forecast`"
    ),
    _number("degassing_risk_pct", "Risk of degassing after the stripping actually applied"),
    _number("degassing_forecast_pct", "That risk as it was forecast when settling started"),
    _number("strip_advice_min", "The final stripping advice"),
    OutputColumn("strip_advice_at", "time", "When it was issued"),
    _number("strip_actual_min", "What the plant did, less any minutes without air"),
    _number("strip_advice_risk_pct", "Risk of degassing if the advice is followed"),
    OutputColumn("strip_status", "text", "`ok`, `degraded`, `fallback` or `unreachable`"),
    OutputColumn("strip_reason", "text", "What to do and why, for the operator"),
    OutputColumn(
        "evidence", "text", "What had confirmed the estimate: `none`, `turbidity` or `gas`"
    ),
    _number("n2_measured_mg_l", "Dissolved N₂ by the gas probe, late in the cycle's aeration"),
    *_estimate("n2_at_probe", "mg_l", "The estimate for that depth and time, made without it"),
    OutputColumn("plan_status", "text", "`ok`, `degraded`, `fallback` or `unreachable`"),
    OutputColumn("plan_reason", "text", "The plan in words"),
    OutputColumn("plan_at", "time", "When this plan was issued"),
    OutputColumn(
        "plan_followed", "flag", "The plant ended aeration, stripped and waited as planned"
    ),
    _number("plan_nh4_setpoint_mg_l", "Aerate until the ammonium analyser reads this"),
    _number("plan_no3_setpoint_mg_l", "On a free cycle, denitrify until nitrate reads this"),
    OutputColumn("plan_keep_setpoints", "flag", "The plant's own setpoints stay as they are"),
    OutputColumn("plan_aeration_end", "time", "When that reading came, or was expected"),
    _number("plan_aeration_min", "The time from the first air until then"),
    _number("plan_anoxic_min", "Time without air before stripping"),
    _number("plan_strip_min", "Time to strip"),
    _number("plan_settle_min", "Time to settle"),
    _number("plan_wait_min", "Time to wait after settling"),
    _number("plan_feed_min", "Time for the next feed, in dry weather"),
    _number("plan_risk_pct", "Risk of degassing if the plan is followed"),
    _number("plan_own_risk_pct", "The same under the plant's own settings"),
    _number(
        "plan_nh4_mg_l",
        "Ammonium expected in the water when settling starts, if the plan is followed",
    ),
    _number("plan_no3_mg_l", "The same for nitrate"),
    _number("plan_po4_mg_l", "The same for phosphate"),
    _number("plan_air_pct", "The cycle's air under the plan, as a share of the plant's own"),
    _number("plan_spare_min", "Minutes by which the cycle could be shorter"),
    _number("plan_capacity_m3_d", "The capacity that a free cycle gains, or loses, by the plan"),
    OutputColumn("plan_runners_up", "text", "The next best endings, and why each lost"),
    *_sampled("mlss", "g_l", "All sludge"),
    *_sampled("flocs", "g_l", "Sludge below 200 µm"),
    *_sampled("small", "g_l", "Granules of 200 to 1000 µm"),
    *_sampled("large", "g_l", "Granules above 1000 µm"),
    *_estimate("d10", "um", "Size below which 10 % of the mass lies"),
    *_estimate("d50", "um", "Median size by mass"),
    *_estimate("d90", "um", "Size below which 90 % of the mass lies"),
    *_sampled("granule_fraction", "pct", "Share of the mass above 200 µm"),
    *_estimate(
        "bed_height",
        "m",
        "Height that holds 95 % of the sludge as the next feed starts. The risk rests on it",
    ),
    _number("selection_advice_m_h", "Advised selection pressure"),
    _number("selection_settle_min", "The settling time that gives it at this wasting depth"),
    _number("mixed_wasting_pct_d", "Advised mixed wasting, as a share of the sludge per day"),
    OutputColumn("target_bed_at", "time", "When a start-up is expected to reach its target bed"),
    OutputColumn("target_bed_low_at", "time", "Early end of its 90 % interval"),
    OutputColumn("target_bed_high_at", "time", "Late end of its 90 % interval"),
    OutputColumn("selection_status", "text", "`ok`, `degraded`, `fallback` or `unreachable`"),
    OutputColumn("selection_reason", "text", "One sentence for the operator"),
    _number("rt_modulus", "Reversed Thiele modulus of the granules, weighted by mass"),
    OutputColumn("morphology_warning", "flag", "Granules are likely to grow outgrowths"),
    OutputColumn("standing_at", "time", "When the standing settings were last reviewed"),
    _number("standing_settle_min", "The settling step that goes with the advised pressure"),
    _number("standing_wait_min", "The standing wait after settling"),
    _number("standing_pause_min", "The standing pause between the feed and the first air"),
    _number("standing_feed_min", "The standing time for a feed in dry weather"),
    _number("standing_mlss_g_l", "The standing target for MLSS"),
    OutputColumn("standing_step", "text", "The one setting that is to change, if any"),
    OutputColumn("standing_reason", "text", "That step, with its expected gain and cost"),
    OutputColumn("standing_result", "text", "What came true of the step before"),
    *(
        _number(f"{name}_of_normal_pct", f"{label}, smoothed, as a share of normal")
        for name, label in TRENDS.items()
    ),
    OutputColumn("warned", "text", "The trends under an early warning, separated by `; `"),
    OutputColumn("assumed", "text", "Quantities assumed instead of measured, separated by `; `"),
    OutputColumn("faults", "text", "Sensor faults as `signal: kind`, separated by `; `"),
    OutputColumn("warnings", "text", "Process warnings and irregular steps, in sentences"),
)


@dataclass(frozen=True, slots=True, kw_only=True)
class CycleRecord:
    """One cycle, keyed by reactor and start. A later record with that key replaces it.

    A live engine gives it when settling starts, when the cycle ends, and when the next feed has
    ended and the deficit no longer rests on a forecast.
    """

    reactor: str
    start_s: float
    values: dict[str, Value]  # every name in CYCLE_COLUMNS
    detail: CycleDetail | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True, kw_only=True)
class Advice:
    """One piece of advice, keyed by reactor, subject and time of issue."""

    reactor: str
    subject: Literal["stripping", "selection", "plan"]
    cycle_start_s: float
    issued_s: float
    expires_s: float
    final: bool  # none of its values will change any more
    value: float | None  # None only in a fallback, while the plant's own setting is unknown
    low: float | None  # 90 % interval of what is needed
    high: float | None
    unit: Literal["min", "m/h"]
    plant_setting: float | None  # what the plant uses without the twin
    status: Status
    reason: str
    risk_pct: float | None = None  # of degassing, if stripping advice or a plan is followed
    evidence: EvidenceLevel | None = None  # None for selection advice
    plan: Plan | None = None  # `value` is its stripping time; None in a fallback
    settle_min: float | None = None  # selection advice: the settling time that gives `value`
    mixed_wasting_pct_d: float | None = None  # selection advice; None in a fallback
    reasons: list[Reason] = field(default_factory=list)  # what `reason` says, as codes


Record = CycleRecord | Advice

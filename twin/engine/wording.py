"""Every sentence of the engine. The other modules give codes with numbers, and no words.

A text is a format string. Beside Python's own formats it may use `risk`, `whole`, `label`, and
`and` or `or` for a list. A reason within a reason is worded in its place.
"""

from collections.abc import Iterable
from string import Formatter
from typing import Any

from twin.config.signals import PHASE, SIGNALS
from twin.reasons import Reason
from twin.views import Condition, Use

_CYCLE = {
    "feed_blip": "a moment of feeding in mid-reaction was ignored",
    "feed_unseen": "the feed of this cycle was not seen",
    "reaction_skipped": "the reaction step was skipped",
    "stripping_skipped": "the stripping step was skipped",
    "settling_skipped": "the settling step was skipped",
    "stripping_repeated": "stripping was repeated; the last one is reported",
    "aerating_again": "the reactor went back from settling to aerating",
    "no_feed_for_a_day": "no new feed began within a day",
    "restless_phase": "the phase signal changes far too often",
    "unconfigured_code": "the phase had a code that is not configured",
    "unassigned_minutes": "add what runs then to [reactors.phase_flags]: {minutes:.0f} minutes "
    "before settling belong to no phase",
    "figures_missing": "the twin's model failed in this cycle, so some figures are missing",
    "impossible_batch": "check the feed's meter and its unit. It shows a batch of "
    "{measured_m3:,.1f} m³ in a reactor of {volume_m3:,.0f} m³, so the twin took {used_m3:,.0f} m³",
    "meter_distrusted": "the feed's meter has lately shown an impossible batch, so the twin took "
    "{used_m3:,.0f} m³",
    "batch_too_small": "check the feed's meter. The batch is far smaller than usual, but it "
    "brought about the usual nitrogen",
    "likely_unit": "{seen}. The flow would fit if it were in {unit}",
    "implausible_nitrogen": "check the units of ammonium and flow. Together they give "
    "{mg_l:,.0f} mg/L of nitrogen in the influent",
    "may_be_rain": "this batch may hold rain, and its size is not measured",
    "time_unseen": "the phase changed during {minutes:.0f} minutes without data, so the lengths of "
    "those steps are unknown",
    "stripping_airless": "stripping had no air for {minutes:.0f} minutes",
    "data_too_coarse": "the data has only one value in {minutes:.0f} minutes, and the estimate "
    "needs one about every minute",
}

# What was seen of a signal, and what to do about it.
_FAULTS = {
    "absent": ("has never arrived", "Check the signal's tag in the configuration."),
    # Its last sample may be months old, or a placeholder without a value, so it need not have run.
    "stale": ("has no recent value", "Check the instrument, its connection and its tag."),
    "bad": (
        "is marked bad by its source, or is no number",
        "Check the instrument's own diagnostics.",
    ),
    "range": ("is outside its possible range", "Check the instrument and its unit."),
    "spike": ("shows spikes", "Clean the probe and check its cable."),
    "flat": ("does not move while it should", "Check for a frozen output or a blocked filter."),
    "maintenance": ("was under maintenance", "Clear the maintenance flag when the work is done."),
    "balance": (
        "disagrees with the nitrogen balance: more nitrate formed than ammonium was removed",
        "Compare the ammonium and nitrate readings with a grab sample.",
    ),
    "foreign": (
        "does not follow this reactor's phases, so it may be another reactor's or another signal",
        "Check the signal's tag and unit in the configuration, and the clock of its source.",
    ),
    "unlike": (
        "leaps after the feed and falls under air, as ammonium and phosphate do",
        "Check the signal's tag in the configuration.",
    ),
    "swapped": (
        "seems to be swapped with {other:label}: each behaves as the other should",
        "Exchange the two tags in the configuration.",
    ),
    "distrusted": (
        "did not behave as its kind does in recent cycles",
        "Check the signal's tag and unit, and compare the reading with a grab sample.",
    ),
    "implausible": (
        "is far more than this reactor can take",
        "Check the signal's unit, and assume.airflow_nm3_h.",
    ),
    "disputed": (
        "shows no air where a probe shows some, so the twin takes it that none flowed",
        "Check the blower and the air meter.",
    ),
    "shifted": (
        "runs early or late against this reactor's phases",
        "Check its clock and that of the phase, and that the feed does not short-circuit.",
    ),
    "dropout": (
        "dropped to zero faster than the process can",
        "Check the instrument's power and its connection.",
    ),
    "unmet": (
        "has lately differed from the batch that then came",
        "Check that the tag gives this reactor's next batch, and check its unit.",
    ),
    "overdue": (
        "has not changed for much longer than is usual for this reactor",
        "Check that the reactor runs, and that its phase tag follows it.",
    ),
    "contradicted": (
        "does not agree with what the probes show",
        "Check that the phase tag follows this reactor, and check [reactors.phases].",
    ),
    "low": (
        "seems to read too low, going by the nitrogen balance of recent strippings",
        "Compare ammonium and nitrate with a grab sample, and check that neither tag is phosphate.",
    ),
    "mistaken": (
        "goes on falling without air, so it may be phosphate",
        "Check the tags of ammonium and phosphate, and compare both with a grab sample.",
    ),
    "zero": ("no longer returns to its usual zero", "Clean the probe and check its zero point."),
    "strayed": (
        "has moved away from what this reactor's aeration leaves in the water",
        "Clean the probe's membrane, and check the probe in air against a barometer.",
    ),
    "drift": (
        "has drifted away from the other reactors",
        "Compare the reading with a grab sample.",
    ),
}

_SIGNALS = {
    **{f"signal_{kind}": f"{{signal:label}} {seen}" for kind, (seen, _) in _FAULTS.items()},
    "signal_swapped_with_some": "{signal:label} seems to be swapped with another signal",
    "signal_coarse": "{signal:label} has only one value in {minutes:.0f} minutes",
    "signals_unchecked": "the signals have not yet been checked over a whole cycle",
    "signal_unchecked": "{signal:label} has not yet been checked over a whole cycle",
    "signal_undecided": "the nitrogen balance has not yet borne out {signal:label}",
    "stripping_failed": "a recent stripping had no air",
    "not_mapped": "no {signal:label} signal is mapped",
    "too_few_values": "{signal:label} has too few usable values",
    "aeration_unknown": "{cause}, and no airflow tells the aeration",
    "reaction_unseen": "too little of this reaction was seen",
    "start_unseen": "the start of this cycle was not seen",
    "phase_unknown": "the phase is not known",
    "phase_unconfigured": "the phase has a code that is not configured ({codes})",
    # What a fault does to the advice.
    "still_used": "the advice still uses this signal",
    "spikes_left_out": "the spikes are left out",
    "advice_goes_on": "stripping advice goes on without this signal",
    "advice_falls_back": "without this signal, the advice is the plant's fixed stripping time",
    "airflow_stands_in": "the airflow replaces this signal. If no airflow is measured, the advice "
    "is the plant's fixed stripping time",
    "phosphate_unprotected": "without this signal, the advice does not protect the phosphate limit",
    "value_assumed": "an assumed value replaces this signal, and the advice is more cautious",
    "degassing_unlearned": "nothing is learned about degassing from this feed",
    "gas_unlearned": "nothing is learned from this probe until its readings are sound again",
    "bed_unlearned": "nothing is learned about the bed's height from this feed",
    "n2o_incomplete": "the N₂O emission may be incomplete",
}

_STRIPPING = {
    "strip": "strip for {minutes:g} min",
    "keep_fixed": "keep the plant's fixed {minutes:g} min",
    "fixed_fallback": "keep the plant's fixed {minutes:g} min: {cause}",
    "if_now": "if stripping starts now, {action}",
    "if_as_expected": "if the reaction ends as expected, {action}",
    "bed_undersaturated": "the bed then stays {mg_l:.1f} mg/L under N₂ saturation through the next "
    "feed ({risk_pct:risk} risk of degassing)",
    "bed_oversaturated": "the bed then stays {mg_l:.1f} mg/L over N₂ saturation through the next "
    "feed ({risk_pct:risk} risk of degassing)",
    "air_for_effluent": "the bed needs less, but the effluent needs this air",
    "no_time_safe": "no allowed time brings the risk of degassing under {accepted_pct:g} %: it is "
    "{risk_pct:risk}, and {longer}",
    "longer_is_worse": "longer is worse, as the air also forms nitrate",
    "longer_gains_little": "longer gains little",
    "longer_costs_phosphate": "stripping longer in yet another cycle would cost phosphate uptake",
    "air_for_unwatched": "the bed needs less, but phosphate may need this air",
    "shorter_unproved": "a shorter time may do, but the twin is not sure enough of that",
    "would_help": "what would help is {remedies:or}",
    "remedy": "{change} ({risk_pct:risk} risk)",
    "less_nitrate": "ending the reaction at {nitrate_mg_l:.1f} mg/L nitrate",
    "feed_sooner": "feeding {minutes:.0f} min sooner",
    "smaller_batch": "a batch a quarter smaller",
    "larger_batch": "a batch a quarter larger",
    "more_air": "more air while stripping",
    "in_doubt": "{doubt}",
    "phosphate_unwatched": "phosphate is not watched",
    "breach": "{limit} is expected at {mg_l:.1f} mg/L, which is above its limit of {limit_mg_l:g}",
    "own_stripping_unknown": "the plant's own stripping time is not known yet, so the advice is "
    "careful. Give it as stripping.fixed_min",
    "own_setpoint_unknown": "the ammonium at which the plant ends aeration is not known yet",
    "no_decision": "the reaction ended sooner than expected, before any advice stood",
    "model_failed": "the twin's model failed",
}

_PLAN = {
    "own_fallback": "keep the plant's own settings: {cause}",
    "keep_own": "keep the plant's own settings",
    "steps": "{steps:and}",
    "keep_setpoints": "keep the plant's own setpoints",
    "aerate_until": "aerate until ammonium reads {mg_l:.3g} mg/L",
    "denitrify_until": "denitrify until nitrate reads {mg_l:.3g} mg/L",
    "or_time_up": "{step} or its time is up",
    "feed": "feed for {minutes:.0f} min",
    "then_strip": "strip for {minutes:whole} min",
    "settle": "settle for {minutes:.0f} min",
    "wait": "wait {minutes:whole} min after settling",
    "shorten_feed": "shorten the feed to {minutes:.0f} min",
    "risk": "{risk_pct:risk}",
    "risk_against_own": "{risk_pct:risk}, against {own_pct:risk} with all of the plant's own "
    "settings",
    "plan_safe": "the risk of degassing is then {risk}",
    "no_plan_safe": "no plan within the limits holds the risk under {accepted_pct:g} %: it is "
    "{risk}",
    "costs_capacity": "the cycle is longer, so the reactor treats {m3_d:.0f} m³ less in a day",
    "granulation_delay": "if every feed were this short, large granules would take "
    "{delay_pct:.0f} % longer to form",
    "runner_up": "{steps} ({risk_pct:risk} risk, {air_pct:.0f} % of the air): {lost}",
    "lost_on_limit": "it may pass the limit on {limit}",
    "lost_on_unwatched": "it gives less air than the plant, and no signal watches phosphate",
    "lost_on_nitrate": "it leaves more nitrate, which costs phosphate uptake in later cycles",
    "lost_on_stores": "it strips longer in yet another cycle, which costs phosphate uptake later",
    "lost_on_bed": "it lifts the bed too near the weir",
    "lost_on_risk": "its risk is too high",
    "lost_on_doubt": "it is not surely as safe as the plant's own settings",
    "lost_on_cost": "it is safer, but not by enough for what it costs",
}

_DEGASSING = {
    "may_degas": "the bed may degas in the next feed ({risk_pct:.0f} % risk)",
    "may_degas_unplanned": "unless the plan is followed, the bed may degas in the next feed "
    "({risk_pct:.0f} % risk)",
    "degassing_seen": "effluent turbidity in the last feed rose as it does when the bed degasses",
    "contradicted": "a feed that the twin had called safe seems to have degassed, so the advice is "
    "no bolder than the plant's own settings",
    "contradicted_since": "since this advice was made, a feed that the twin had called safe has "
    "been found to degas, so keep the plant's own settings where you still can",
    "dip_unexplained": "{reactor}: check assume.bed_height_m and sludge.mlss_g_l. The twin cannot "
    "fit this sludge to a bed of {start_m:g} and {end_m:g} m above the floor, and works with "
    "{used_start_m:.1f} and {used_end_m:.1f} m",
    "cannot_tell": "the twin cannot tell yet whether the risk is real: between {low} and {high} "
    "of such cycles would degas",
    "cannot_confirm": "the twin cannot tell yet whether the risk is real: its model has {high} "
    "of such cycles degas, but nothing on this reactor has confirmed that",
    "ranked": "of the last {feeds} feeds, {riskier} were riskier than this one, and {safer} safer",
    "ranked_alike": "the advice for the last {feeds} feeds had about the same risk",
    "bed_unknown": "its largest doubt is how high the bed stands",
    "threshold_unknown": "its largest doubt is how much gas this sludge takes before it floats",
    "rate_unknown": "its largest doubt is how fast the bed forms N₂",
    "bias_unknown": "its largest doubt is whether the nitrate probe reads true",
    "transfer_unknown": "its largest doubt is how well the air strips",
    "state_experience": "state how often you have seen the scum of degassing, even if never",
    "look_for_scum": "look for scum at the feeds that the twin names, and report also if you see "
    "none",
    "dip_the_bed": "dip the bed as a feed starts and as it ends",
    "stripping_test": "prove the turbidity probe with a stripping test",
    "keep_probe_clean": "keep the turbidity probe clean: the twin learns from it in every feed",
}

_BACKTEST = {
    "backtest_failed": "the advice is careful, because lately {failure}",
    "forecast_worse": "the {quantity} forecast for {lead_min:.0f} min ahead was off by "
    '{error_mg_l:.2f} mg/L, where "no change" was off by only {no_change_mg_l:.2f}',
    "forecast_overconfident": "the 90 % interval of the {quantity} forecast for {lead_min:.0f} min "
    "ahead held only {held_pct:.0f} % of {count} readings",
    "against_looks": "the twin expected {expected:g} of the {count} feeds that were looked at to "
    "degas, but scum was seen in {seen}",
    "against_experience": "the twin expected degassing at {expected:g} of about {count} looks, but "
    "by the stated experience it was seen at about {seen}",
    "against_turbidity": "the twin expected {expected:g} of {count} feeds to degas, but turbidity "
    "showed it in {seen}",
    "on_reactor": "on {reactor}, {said}",
    "unless_blind": "{said}, though a probe that cannot see degassing would show that too",
    "contradiction": "{said}. That is a contradiction: {remedy}",
    "risk_understated": "the risks are too low. Keep the plant's own stripping time, and check the "
    "nitrate probe and the bed's height",
    "risk_overstated": "the risks are too high. Dip the bed, and report your looks for scum",
    "probe_misses": "people did see about what was expected, so the probe misses degassing",
    "overstated_or_blind": "the risks are too high, or the probe cannot see degassing. Looks for "
    "scum during feeds tell which",
    # The answers to "Was the twin right?"
    "was_wrong": "no: {faults:and}",
    "was_right": "yes: {forecasts}, and the degassing that was seen fits what it expected",
    "partly_right": "as far as can be checked: {forecasts}, but nothing confirms its risk of "
    "degassing",
    "partly_right_on": "as far as can be checked: {forecasts}, but nothing confirms its risk of "
    "degassing on {reactors:and}",
    "forecasts_held": 'its forecasts were off by {error_mg_l:.2f} mg/L where "no change" was off '
    "by {no_change_mg_l:.2f}, their 90 % intervals held {held_pct:.0f} % of the readings",
    "too_early": "it is too early to tell: a verdict needs {least} cycles with a forecast and its "
    "reading, and this period has {count}",
    "verdict_too_few": "too few to tell",
    "verdict_better": 'better than "no change"',
    "verdict_level": 'as good as "no change"',
    "verdict_worse": 'fails: worse than "no change"',
    "verdict_overconfident": "fails: its interval is too narrow",
    "verdict_agrees": "agrees",
    "verdict_silent": "proves nothing: a blind probe would show the same",
    "verdict_overstated": "contradicts: far less was seen",
    "verdict_understated": "contradicts: far more was seen",
}

# By topic of an early warning, and by whom it concerns: the likely causes, and what to check.
_CAUSES = {
    "nitrification_own": (
        "a loss of nitrifiers through too much wasting, a toxic discharge, or an ammonium or DO "
        "probe that reads wrong",
        "Compare the ammonium and DO probes with a grab sample. Then check the wasting, and allow "
        "more aeration.",
    ),
    "nitrification_shared": (
        "an inhibiting discharge, low pH or alkalinity in the sewage, or sudden cold",
        "Measure the influent's pH and alkalinity, ask about unusual discharges, and allow more "
        "aeration.",
    ),
    "denitrification_own": (
        "more oxygen than the DO probe shows, a loss of large granules, or a nitrate probe that "
        "reads wrong",
        "Compare the nitrate and DO probes with a grab sample, and have a sieve analysis made.",
    ),
    "denitrification_shared": (
        "less readily degradable COD in the sewage, or nitrate or oxygen in it",
        "Measure the influent's COD and nitrate, and check the return flows.",
    ),
    "phosphate_own": (
        "nitrate or air in the feed phase, a feed that bypasses the bed, a loss of the organisms "
        "that store phosphate, or an analyser that reads wrong",
        "Compare the phosphate analyser with a grab sample. Then check the nitrate before the "
        "feed, the air valves and the feed's distribution.",
    ),
    "phosphate_shared": (
        "fewer fatty acids in the sewage, a change in the dosing of metal salts, or an inhibiting "
        "discharge",
        "Measure the influent's fatty acids and phosphate, and check the dosing.",
    ),
    "oxygen_transfer_own": (
        "fouled or torn diffusers, a leak of air, or an airflow meter or DO probe that reads wrong",
        "Check the DO probe, the airflow meter, the pressure in the air main and the pattern of "
        "bubbles. Flex or clean the diffusers.",
    ),
    "oxygen_transfer_shared": (
        "surfactants or more COD in the sewage, or diffusers that have aged together",
        "Measure the influent's COD, look for foam, and check the pressure in the air main.",
    ),
    "bed_own": (
        "too much wasting, sludge lost with the effluent, granules that break up, or a sample that "
        "was not well mixed",
        "Repeat the analysis, with SVI and sieves. Check the wasting and the effluent's solids, "
        "and do not waste more meanwhile.",
    ),
    "bed_shared": (
        "a lower load or fewer fatty acids in the sewage, wash-out in rain, or a change in the "
        "lab's method",
        "Check the influent's COD, the effluent's solids and the lab's method. Do not waste more "
        "meanwhile.",
    ),
}

_CHANGES = {
    "nitrification": ("nitrification has slowed", ".1f", "mg N/L/h"),
    "denitrification": ("denitrification has slowed", ".1f", "mg N/L/h"),
    "po4_release": ("phosphate release has slowed", ".1f", "mg P/L/h"),
    "po4_uptake": ("phosphate uptake has slowed", ".1f", "mg P/L/h"),
    "air_need": ("oxygen transfer has fallen", ",.0f", "Nm³ of air for this load"),
    "solids": ("MLSS by the probe has fallen", ".1f", "g/L"),
    "mlss": ("MLSS by the lab has fallen", ".1f", "g/L"),
    "granules": ("the granule fraction has fallen", ".0f", "%"),
    "svi30": ("SVI₃₀ has risen", ".0f", "mL/g"),
    "svi5": ("SVI₅ has risen", ".0f", "mL/g"),
}

_RATES = {
    **{
        f"{name}_changed": f"{change} since {{since}}: {{value:{digits}}} {unit}, where "
        f"{{normal:{digits}}} is normal"
        for name, (change, digits, unit) in _CHANGES.items()
    },
    **{code: f"likely causes are {causes}" for code, (causes, _) in _CAUSES.items()},
    "sisters_alone": "the other reactors do not show this",
    "sisters_shared": "the other reactors show this too",
    "sisters_uncompared": "no other reactor can be compared, so the cause may also be in the "
    "sewage",
    "solids_unconfirmed": "no analysis has confirmed this yet, so clean the probe first",
    "solids_contradicted": "the solids probe reads {pct:.0f} % below normal, but the lab's MLSS "
    "has not fallen",
}

_N2O = {
    "n2o_high": "the last cycle emitted more N₂O than most batches do",
    "n2o_low_oxygen": "keep DO above 1 mg/L. N₂O rose while DO was lower",
    "n2o_residual_nitrate": "denitrify further before the next feed. N₂O peaked when aeration "
    "started with {nitrate_mg_l:.0f} mg/L of nitrate left in the water",
    "n2o_stripped_out": "allow 20 minutes without air before stripping. N₂O is still in the water, "
    "and stripping blows it out",
    # Why no emission is given.
    "airflow_unknown": "map airflow, or set assume.airflow_nm3_h. No airflow is known for this "
    "reactor",
    "airflow_lacks_probe": "map airflow. Its estimate needs DO and ammonium, and one of them was "
    "not usable",
    "airflow_lacks_stripping": "map airflow. Its estimate needs {minutes} minutes of stripping "
    "with "
    "usable DO, and this cycle had fewer",
    "airflow_low_oxygen": "map airflow. DO was too low in the reaction to estimate the airflow "
    "from it",
    "airflow_rounded": "give assume.airflow_nm3_h more exactly. The value looks rounded, and the "
    "flow is small",
    "airflow_weak_balance": "map airflow. The rise of DO while stripping tells too little about "
    "the oxygen uptake",
    "airflow_unlike": "map airflow. The reaction's airflow differs too much from the stripping's "
    "to be scaled",
    "airflow_unseen": "map airflow. The off-gas held N₂O while DO did not show whether air was "
    "flowing",
    "probe_stood_still": "check the {signal:short} probe. Its reading did not move at all while "
    "air flowed",
    "probe_dropped": "check the {signal:short} probe. It dropped to zero, and the airflow rests on "
    "it",
    "oxygen_zero_moved": "check the zero of the DO probe. It has moved, and the airflow is "
    "estimated from DO",
    "offgas_zero_sunk": "check the zero of the off-gas analyser. It no longer shows the N₂O of "
    "outside air",
    "offgas_zero_large": "check the zero of the off-gas analyser. Its error may be large beside "
    "this little N₂O",
    "offgas_gaps": "check the off-gas analyser. It has gaps, and the airflow is not measured "
    "either",
    "liquid_alone": "map airflow or off-gas N₂O. The liquid probe alone does not give kilograms",
}

_SLUDGE = {
    "keep_own_pressure": "keep the plant's own {m_h:.2f} m/h",
    "keep_pressure": "keep the selection pressure at {m_h:.2f} m/h",
    "raise_pressure": "raise the selection pressure from {present_m_h:.2f} to {m_h:.2f} m/h",
    "lower_pressure": "lower the selection pressure from {present_m_h:.2f} to {m_h:.2f} m/h",
    "waste_after": "to do so, waste after {minutes:.1f} minutes of settling",
    "waste_after_assumed": "to do so, waste after {minutes:.1f} minutes of settling, if you waste "
    "at the assumed depth of {depth_m:.1f} m",
    "skip_wasting": "skip selective wasting in this cycle: it settles for {has_min:.0f} minutes, "
    "and this pressure takes {minutes:.0f}",
    "no_time_to_waste": "at a depth of {depth_m:.1f} m that takes {minutes:.0f} minutes of "
    "settling, and the cycle has {has_min:.0f}. Pause selective wasting until the settling is "
    "longer, or correct the configured depth or pressure",
    "cycle_allows_no_less": "to waste less than this cycle allows, lengthen its settling or waste "
    "in fewer cycles",
    "bed_shrinking": "the bed is shrinking: {loss}. Look for the cause, and waste no more than now",
    "bed_may_shrink": "the bed may be shrinking, so the pressure is not raised: {loss}",
    "lost_mlss": "MLSS fell by {pct:.0f} % in {days:.0f} days",
    "lost_probe": "the solids probe's reading fell by {pct:.0f} % in {days:.0f} days",
    "lost_granules": "it lost {pct:.0f} % of its granules in {days:.0f} days",
    "lost_large": "it lost {pct:.0f} % of its large granules in {days:.0f} days",
    "target_bed": "expect the target bed around {date} ({earliest} to {latest})",
    "target_bed_open": "expect the target bed around {date}. It may come from {earliest} on, or "
    "much later",
    "target_bed_unseen": "no date for the target bed is in sight",
    "waste_mixed": "also waste {pct_d:.1f} % of the mixed sludge each day",
    "sludge_needed": "ammonium has lately passed its limit, so the twin wastes no more than holds "
    "the bed at its target",
    "mixed_unmeasured": "the twin does not know what you waste now, so keep your own rate if that "
    "holds the bed at {g_l:g} g/L",
    "pressure_goal": "the goal is {m_h:.2f} m/h, in small steps",
    "sludge_expected": "in {days:.0f} days, expect {mlss_g_l:.1f} g/L of sludge with "
    "{granules_pct:.0f} % granules ({low_pct:.0f} to {high_pct:.0f} %)",
    "no_pressure_safe": "every allowed setting may lose sludge. This one has the lowest risk",
    "safe_with_outgrowths": "this setting also keeps the bed if granules settle 27 % slower",
    "held_back": "a bolder setting could wash the sludge out",
    "thinning": "MLSS is held below {mlss_g_l:g} g/L, because too many granules exceed "
    "{oversize_um:g} µm",
    "outgrowths": "outgrowths are possible: by the model, granules meet little substrate for their "
    "size. With outgrowths they settle up to 27 % slower",
    "wash_out": "within the configured limits, no selection pressure is sure to keep the bed",
    "sieve_overdue": "there has been no sieve analysis for over {days:g} days, so the size "
    "estimate is growing vague",
    "lab_jumped": "the lab's last result of {g_l:.1f} g/L is far above the {before_g_l:.1f} g/L "
    "before it",
    "probe_leapt": "the solids probe has leapt further than a bed can change in a cycle, so it is "
    "set aside until the lab has measured MLSS",
    "pressure_beyond": "the present pressure is far above the allowed {m_h:g} m/h, so check its "
    "signal and its unit before you change it",
    "bed_unsettled": "the measurements of the sludge have leapt or fallen, so the bed may stand "
    "higher than the twin thinks",
    "sizes_guessed": "granule sizes are a guess until a sieve analysis is entered",
    "sludge_unmeasured": "the sludge has not been measured for {days:.0f} days",
    "sizes_configured": "the sizes rest on the configured sludge, not on a sieve analysis",
    "sieve_old": "the last sieve analysis is {days:.0f} days old",
    "model_unproven": "the model did not foresee how this sludge changed, so any rise of the "
    "pressure is at half the usual rate",
    "one_assumed": "the {name} is assumed",
    "two_assumed": "the {name} and the {other} are assumed",
    "probe_depth_missing": "have the depth of the solids probe added to the configuration "
    "(sludge.probe_depth_m). The probe will then also show the share of flocs",
    "curve_unused": "the last settling curve was not used. It needs a clear fall, logged often",
    "curve_resolves": "at {depth_m:g} m, the solids probe tells flocs from granules in each "
    "settling",
    "curve_unresolved": "move the solids probe: at {depth_m:g} m it cannot tell flocs from "
    "granules",
}

_STANDING = {
    "standing_watching": "keep the settings. The first review needs {days:.0f} days of cycles",
    "standing_keep": "keep the settings",
    "standing_bounded": "keep the settings. No step is open within their bounds this week",
    "standing_unrehearsed": "keep the settings. Too few of this week's cycles had sound signals "
    "to try a step on",
    "standing_step": "set {step}",
    "standing_barred": "it would help to set {step}, but {why}",
    "standing_no_room": "phosphate has no room for that, or is not watched",
    "standing_limit": "the limit on {limit} would be passed more often",
    "standing_bed_first": "the granules might suffer",
    "standing_expected": "in cycles like last week's, expect the risk of degassing to go from "
    "{old_pct:risk} to {new_pct:risk}. Air changes by {air_pct:+z.1f} %, ammonium by "
    "{ammonium_mg_l:+z.2f} mg/L and nitrate by {nitrate_mg_l:+z.2f} mg/L. Solids that do not "
    "float are assumed to change by {solids_mg_l:+z.1f} mg/L in the effluent",
    "standing_cycle": "the cycle's length changes by {minutes:+.0f} min",
    "standing_bed": "in {days:.0f} days, MLSS differs by {mlss_g_l:+z.1f} g/L and the granule "
    "fraction by {granules_pct:+z.0f} points",
    "standing_back": "take the last step back, and set {step}. After that step, {harms:and}",
    "standing_released": "the bed is shrinking or may wash out, so all steps of the selection "
    "pressure and the target MLSS are taken back. Follow the selection advice",
    "standing_came_true": "after the plant set {step}, {figures:and}",
    "standing_unjudged": "the plant set {step}. Too little was measured to judge that",
    "standing_not_taken": "the plant was not seen to set {step}",
    "standing_too_soon": "only {cycles} dry cycles have run with this step, so it stays for "
    "another week",
    "standing_unclear": "the step stays for another week, to tell harm from chance: {harms:and}",
    "set_pressure_m_h": "the selection pressure from {old:.2f} to {new:.2f} m/h and the settling "
    "step to {settle_min:.0f} min",
    "standing_gradually": "get there in the daily steps of the selection advice",
    "set_wait_min": "the wait after settling from {old:g} to {new:g} min",
    "set_pause_min": "the pause before the air from {old:g} to {new:g} min",
    "set_feed_min": "the feed time from {old:g} to {new:g} min",
    "set_mlss_g_l": "the target MLSS from {old:.1f} to {new:.1f} g/L",
    "went_risk": "the estimated risk of degassing went from {old:risk} to {new:risk}",
    "went_turbidity": "turbidity went from {old:.1f} to {new:.1f} FNU",
    "went_air": "air went from {old:.0f} to {new:.0f} Nm³ for each kg of nitrogen",
    "went_ammonium": "ammonium went from {old:.2f} to {new:.2f} mg/L",
    "went_nitrate": "nitrate went from {old:.1f} to {new:.1f} mg/L",
    "went_phosphate": "phosphate went from {old:.2f} to {new:.2f} mg/L",
    "went_total_n": "total nitrogen went from {old:.1f} to {new:.1f} mg/L",
}

_CONFIGURATION = {
    "all_forgotten": "all that was learned is forgotten, because {keys:and} changed in the "
    "configuration",
    "usual_forgotten": "the usual values of a signal are forgotten, because {keys:and} changed in "
    "the configuration",
    "size_changed": "{key} was {was:g} and is {now:g}",
    "tag_changed": "signals.{name} was {was!r} and is {now!r}",
    "unit_changed": "signals.{name} has another unit or scale",
    "signal_added": "signals.{name} was not mapped",
    "signal_removed": "signals.{name} is no longer mapped",
    "learned_later": "the replay that it starts from had already come past this data. The "
    "constants are taken over, but the granule sizes and the evidence of degassing are learned "
    "again. The results rest on later data, so they are no fair test of the twin",
    "new_reactor": "this reactor is new, and the history of {absent:and} is kept aside. If it was "
    "renamed, give its former_name in the configuration",
}

TEXTS = (
    _CYCLE
    | _SIGNALS
    | _STRIPPING
    | _PLAN
    | _DEGASSING
    | _RATES
    | _N2O
    | _SLUDGE
    | _STANDING
    | _CONFIGURATION
)
TEXTS |= _BACKTEST

# What to do about a reason that raises an alarm.
ACTIONS = {
    **{f"signal_{kind}": action for kind, (_, action) in _FAULTS.items()},
    "stripping_airless": "Check the blower, and look for floating sludge during the next feed.",
    "phase_unknown": "Check the phase tag and its source.",
    "phase_unconfigured": "Add the code under [reactors.phases].",
    "degassing_seen": "Look for floating sludge, and strip at least as long as advised.",
    **{code: action for code, (_, action) in _CAUSES.items()},
    "solids_contradicted": "Clean the probe, and calibrate it against the lab's MLSS.",
    "contradicted": "Look for scum late in the next feed, and report what you see. Withdraw a "
    "sighting that was wrong. Check the nitrate probe against a grab sample.",
    "outgrowths": "Look at a sample under the microscope, and raise the selection pressure only as "
    "advised.",
    "wash_out": "Measure MLSS today. If it is falling, pause selective wasting.",
    "lab_jumped": "Correct the result if it was mistyped. If it is right, confirm it by another.",
    "probe_leapt": "Clean the solids probe, and measure MLSS today.",
    "sieve_overdue": "Take a sample of the mixed reactor, and enter its sieve analysis.",
}

GAS_CANNOT_TELL = (
    "Dissolved gas tells how well the air strips. It cannot tell the bed's own threshold, at which "
    "the sludge begins to float. Only scum and turbidity show that."
)
SCUM_LOOKS = (
    "The scum of degassing is sludge. It looks like silk, and grows as the feed goes on. A thin "
    "film of fat or foam that stays as it is lies on most feeds, and does not count."
)
USE_WORDS: dict[Use, str] = {
    "used": "Used",
    "permit": "Used for the permit only",
    "waiting": "Not used yet: the twin has not finished that part of the cycle",
    "replaced": "Not used: there is a newer report for the same feeds",
    "unused": "Not used: it fits no cycle with an estimate, or its value is implausible",
    "expired": "Not used: the twin no longer keeps cycles that old",
}
_SHORT_LABELS = {"oxygen": "DO", "n2o_offgas": "off-gas N₂O"}


def clause(reason: Reason) -> str:
    """In words, to be put into a sentence."""
    return _Words().vformat(TEXTS[reason["code"]], (), reason)


def sentences(reasons: Iterable[Reason | None]) -> str:
    """Each with a capital and a full stop."""
    return " ".join(f"{text[0].upper()}{text[1:]}." for text in map(clause, filter(None, reasons)))


def condition(key: str, kind: Any, priority: Any, *reasons: Reason, action: str = "") -> Condition:
    """Something abnormal, for the control room. The first reason says what to do, unless given."""
    message, action = sentences(reasons), action or ACTIONS[reasons[0]["code"]]
    return Condition(
        key=key, kind=kind, priority=priority, message=message, action=action, reasons=[*reasons]
    )


class _Words(Formatter):
    def format_field(self, value: Any, format_spec: str) -> str:
        match format_spec:
            case "and" | "or":
                *first, last = (self.format_field(each, "") for each in value)
                return f"{', '.join(first)} {format_spec} {last}" if first else last
            case "risk":  # with no more digits than are known
                return "under 0.1 %" if value < 0.1 else f"{value:.{int(value < 9.95)}f} %"
            case "whole":  # halves go up, as on the page
                return str(int(value + 0.5))
            case "label":
                label = "the phase" if value == PHASE else SIGNALS[value].label
                return label[0].lower() + label[1:]
            case "short":
                return _SHORT_LABELS.get(value) or str(value)
        return clause(value) if isinstance(value, dict) else format(value, format_spec)

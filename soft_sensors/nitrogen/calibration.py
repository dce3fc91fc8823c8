"""What one cycle teaches: from nitrate, from DO, from the analyser and from the effluent."""

import math

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.ensemble import STRUCTURAL_SD_MG_L
from soft_sensors.nitrogen.gas import o2_saturation_mg_l
from soft_sensors.nitrogen.learning import sensitivities
from soft_sensors.nitrogen.transfer import fit_transfer
from twin.cycles.air import nominal_kla_per_h
from twin.cycles.rates import rates_at
from twin.signals.aeration import MIXING_MIN, SLOWEST_MIXING_MIN, ammonium_jump_s
from twin.signals.trace import MINUTE_S, Trace
from twin.stripping.course import Remix, Setting
from twin.stripping.knowledge import IN_ENSEMBLE, Constant, Knowledge, slopes_of

# Errors of one observation, all assumed. They are generous, because neighbouring cycles err alike.
REMIX_SD_MG_L = 0.5
FEED_REMIX_SD_MG_L = 0.7
KLA_FIT_SD = 0.4
LAG_SD_MIN = 5.0
# Slight degassing does not show in the effluent. Without this allowance the twin would learn to
# work where degassing has begun but cannot yet be seen.
VISIBLE_EXCESS_MG_L = 0.4
# The chance of each verdict (degassing, unclear, clear) if the excess is visible, and if it is not.
SIGHTINGS = {True: (0.75, 0.01), None: (0.2, 0.04), False: (0.05, 0.95)}
SHORTEST_REMIX_MIN = 8
LONGEST_REMIX_S = 2400.0  # a nitrate analyser as slow as Dinxperlo's has turned by then
EMPTY_MG_L = 0.3  # below this, more nitrate might have gone had there been any
AIR_STEP_SHARE = 0.3  # of the larger airflow


def learn_denitrification(
    knowledge: Knowledge, trace: Trace, remixes: list[Remix], setting: Setting
) -> None:
    """From the nitrate that is missing when mixing resumes: the probe could not see it go."""
    taught, before = False, knowledge.belief.mean
    for remix in remixes:
        measured_mg_l = _remixed_nitrate_mg_l(trace, remix.period)
        if not measured_mg_l > EMPTY_MG_L:
            continue
        slopes, scatter_mg_l = _dependence(knowledge, setting, remix.nitrate_mg_l)
        error = Constant.FEED_REMIX_ERROR if remix.after_feed else Constant.REMIX_ERROR
        # Nitrate says nothing of the other constants; their slopes are the regression's noise.
        slopes *= slopes_of(
            Constant.DENITRIFICATION, Constant.INFLUENT_DENITRIFICATION, Constant.THETA
        )
        now = knowledge.belief.mean
        predicted_mg_l = float(remix.nitrate_mg_l.mean() + slopes @ (now - before) + now[error])
        knowledge.belief = knowledge.belief.observe(
            slopes + slopes_of(error),
            measured_mg_l - predicted_mg_l,
            math.hypot(scatter_mg_l, FEED_REMIX_SD_MG_L if remix.after_feed else REMIX_SD_MG_L),
        )
        taught = True
    knowledge.lessons["nitrate"] += taught


def learn_transfer(knowledge: Knowledge, trace: Trace, setting: Setting) -> None:
    """From how DO answers the change of airflow when stripping starts.

    Air must flow on both sides of the change. Without it the sludge sinks away from the probe,
    whose reading then says nothing of the uptake.
    """
    batch = setting.batch
    start_s, end_s = max(trace.periods("strip"), default=(math.nan, math.nan))
    window = trace.between(start_s - 10 * MINUTE_S, min(start_s + 15 * MINUTE_S, end_s))
    window &= trace.time_s % MINUTE_S == 0
    airflow = trace["airflow"][window]
    if not airflow.size or not 0.05 < airflow.min() / (airflow.max() + 1e-9) < 1 - AIR_STEP_SHARE:
        return
    found = fit_transfer(
        trace["oxygen"][window],
        nominal_kla_per_h(setting.reactor, airflow, batch.temperature_c),
        o2_saturation_mg_l(batch.temperature_c, batch.depth_m),
    )
    if found:
        factor, error = found
        slopes = slopes_of(Constant.KLA, Constant.KLA_ERROR)
        _observe(knowledge, "oxygen", slopes, math.log(factor), math.hypot(error, KLA_FIT_SD))


def learn_lag(knowledge: Knowledge, trace: Trace, setting: Setting) -> None:
    """From how long after the first air the analyser shows the influent."""
    jump_s = ammonium_jump_s(trace)
    if jump_s is None or not trace.air_spans:
        return
    lag_min = (jump_s - trace.air_spans[0][0]) / MINUTE_S - MIXING_MIN
    # Where nothing dates the first air it is put this far back, and would only confirm itself.
    undated_min = setting.lag_min + SLOWEST_MIXING_MIN - MIXING_MIN - 1
    if -MIXING_MIN <= lag_min <= (undated_min if "airflow" in setting.batch.assumed else 45):
        departure_min = lag_min - setting.reactor.assume.analyser_lag_min
        _observe(knowledge, "lag", slopes_of(Constant.LAG), departure_min, LAG_SD_MIN)


def learn_degassing(
    knowledge: Knowledge, setting: Setting, deficit_mg_l: Array, *, degassed: bool | None
) -> None:
    """From whether the effluent showed the bed degassing at this estimated deficit."""
    margin_mg_l = deficit_mg_l - setting.members.threshold_mg_l
    slopes, scatter_mg_l = _dependence(knowledge, setting, margin_mg_l)
    knowledge.belief = knowledge.belief.observe_sign(
        slopes,
        float(margin_mg_l.mean()) + VISIBLE_EXCESS_MG_L,
        math.hypot(scatter_mg_l, STRUCTURAL_SD_MG_L),
        chances=SIGHTINGS[degassed],
    )
    knowledge.lessons["turbidity"] += 1


def _observe(
    knowledge: Knowledge, lesson: str, slopes: Array, value: float, error_sd: float
) -> None:
    surprise = value - float(slopes @ knowledge.belief.mean)
    knowledge.belief = knowledge.belief.observe(slopes, surprise, error_sd)
    knowledge.lessons[lesson] += 1


def _dependence(knowledge: Knowledge, setting: Setting, predicted: Array) -> tuple[Array, float]:
    """A prediction's slopes, and the part of its spread that no learning will remove."""
    slopes = np.zeros(len(Constant))
    slopes[:IN_ENSEMBLE] = sensitivities(setting.constants, predicted)
    lasting = knowledge.belief.variance_of(slopes)
    return slopes, math.sqrt(max(float(predicted.var()) - lasting, 0.0))


def _remixed_nitrate_mg_l(trace: Trace, period: tuple[float, float]) -> float:
    """The low point after mixing starts, less what was nitrified before the probe got there.

    At its turning point a lagging probe reads true, so its lag need not be known.
    """
    start_s, end_s = period
    window = trace.between(start_s + MIXING_MIN * MINUTE_S, min(start_s + LONGEST_REMIX_S, end_s))
    if end_s - start_s < SHORTEST_REMIX_MIN * MINUTE_S or trace.coverage("nitrate", window) < 1:
        return math.nan
    nitrate_mg_l, time_s = trace["nitrate"][window], trace.time_s[window]
    lowest = int(nitrate_mg_l.argmin())
    rise_mg_l_h = np.nan_to_num(rates_at(trace, period, np.array([start_s]), 0.0).nitrate_rise[0])
    return float(nitrate_mg_l[lowest] - max(rise_mg_l_h, 0) * (time_s[lowest] - start_s) / 3600)

"""The evidence as people read it: what would raise it, and what became of each finding."""

import math
from collections.abc import Sequence

import numpy as np

from soft_sensors.nitrogen.ensemble import Z_90
from soft_sensors.nitrogen.other_gases import argon_and_co2_mg_l
from soft_sensors.nitrogen.priors import CO2_MG_L, Constant
from twin.engine.nitrogen.certainty import Certainty
from twin.engine.nitrogen.evidence import Evidence, SpotCheck
from twin.engine.wording import sentences
from twin.lab.findings import EffluentSample, Experience, Finding, GasReading, key_of
from twin.views import CertaintyView, FindingUse, SpotView, Use


def certainty_view(certainty: Certainty, evidence: Evidence, look_s: float | None) -> CertaintyView:
    """With the feed at which a look is wanted."""
    return CertaintyView(
        unknown=sentences([certainty.unknown]),
        ways=[sentences([way]) for way in certainty.ways],
        probe_sees_pct=100 * evidence.posterior.sight if evidence.posterior else None,
        contradicted_feed_s=evidence.contradicted_s,
        look_feed_s=look_s,
    )


def finding_uses(
    findings: Sequence[Finding],
    evidence: Evidence,
    depth_m: float,
    *,
    kept_s: float,
    open_s: float,
    now_s: float,
) -> list[FindingUse]:
    """Each finding's fate. Cycles are kept from `kept_s`, and those from `open_s` are to come."""
    spots = {check.reading: _spot(check, depth_m) for check in evidence.spots}
    uses = []
    for finding in findings:
        kind, time_s = key_of(finding)
        until_s = finding.to_s if isinstance(finding, Experience) else time_s
        use: Use = "unused"
        if finding in evidence.used:
            use = "used"
        elif isinstance(finding, EffluentSample) and finding.solids_mg_l is None:
            use = "permit"
        elif finding in evidence.replaced:
            use = "replaced"
        elif finding.reported_s > now_s or until_s >= open_s:
            use = "waiting"
        elif until_s < kept_s:
            use = "expired"
        spot = spots.get(finding) if isinstance(finding, GasReading) else None
        uses.append(
            FindingUse(kind=kind, time_s=time_s, reported_s=finding.reported_s, use=use, spot=spot)
        )
    return uses


def _spot(check: SpotCheck, depth_m: float) -> SpotView:
    """As N₂ alone, like the gas probe's columns."""
    belief, seen = check.before, check.observation
    co2_mg_l = np.array(CO2_MG_L * math.exp(belief.mean[Constant.CO2]))
    others_mg_l = float(argon_and_co2_mg_l(co2_mg_l, check.temperature_c, depth_m))
    mg_l, reach_mg_l = seen.reading.mean(belief) - others_mg_l, Z_90 * seen.reading.sd(belief)
    return SpotView(
        measured_mg_l=seen.measured_mg_l - others_mg_l,
        estimated_mg_l=mg_l,
        low_mg_l=mg_l - reach_mg_l,
        high_mg_l=mg_l + reach_mg_l,
    )

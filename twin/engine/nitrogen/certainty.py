"""Whether a risk is a danger or the twin's own doubt, and what would settle that doubt."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from soft_sensors.compiled import Array
from soft_sensors.nitrogen.ensemble import Z_90
from soft_sensors.nitrogen.priors import Constant
from twin.config import ReactorConfig
from twin.engine.nitrogen.evidence import Evidence
from twin.lab.findings import DipReading, Experience, Sighting
from twin.reasons import Reason, because

# All assumed.
FIRST_RATIO = 1.7  # before any feed: the lasting error over the scatter, as on simulated plants
RANKED_FEEDS, LEAST_RANKED = 28, 3
ALIKE_Z, FURTHEST_Z = 0.25, 3.5  # of a risk, on the normal scale
SHARES_PCT = {"a few": 10.0, "some": 50.0, "most": math.inf}  # up to which each word is used
_UNKNOWNS = {
    Constant.BED_HEIGHT: "bed_unknown",
    Constant.THRESHOLD: "threshold_unknown",
    Constant.DENITRIFICATION: "rate_unknown",
    Constant.NITRATE_BIAS: "bias_unknown",
    Constant.NITRATE_GAIN: "bias_unknown",
    Constant.KLA: "transfer_unknown",
}


@dataclass(frozen=True, slots=True, kw_only=True)
class Certainty:
    """What one reactor's evidence means for the advice."""

    ratio: float  # the lasting error over the scatter from feed to feed
    risks_z: Array  # of the past feeds as they now stand, on the normal scale
    advised_z: Array  # the same for the advice on them
    shown: bool
    contradiction: Reason | None
    unknown: Reason  # the largest part of the lasting error
    ways: list[Reason]  # to settle it, the cheapest first

    @classmethod
    def of(cls, evidence: Evidence, reactor: ReactorConfig) -> Self:
        """As the evidence stands."""
        dipped = reactor.assume.bed_height_m is not None or evidence.uses(DipReading)
        ratio, risks_z, advised_z = FIRST_RATIO, np.empty(0), np.empty(0)
        unknown = Constant.THRESHOLD if dipped else Constant.BED_HEIGHT
        if evidence.posterior:
            margins, belief = evidence.posterior.margins, evidence.calibration.belief
            sd_mg_l = math.sqrt(belief.variance_of(margins.direction))
            ratio = sd_mg_l / margins.usual_scatter_mg_l
            shift_mg_l = float(margins.direction @ (belief.mean - margins.belief.mean))
            ahead_mg_l, ahead_sd_mg_l = map(evidence.ledger.column, ("ahead_mg_l", "ahead_sd_mg_l"))
            mean_mg_l = margins.mean_mg_l + margins.gain * shift_mg_l
            spread_mg_l = np.hypot(margins.gain * sd_mg_l, margins.scatter_mg_l)
            risks_z = -mean_mg_l / spread_mg_l
            advised_z = -(mean_mg_l + ahead_mg_l) / np.hypot(spread_mg_l, ahead_sd_mg_l)
            parts = margins.direction**2 * np.diag(margins.belief.covariance)
            unknown = max(_UNKNOWNS, key=lambda constant: parts[constant])
        unproved = "turbidity" in reactor.signals and not evidence.proved
        ways = {
            "state_experience": not (evidence.uses(Experience, Sighting) or evidence.proved),
            "look_for_scum": not evidence.proved,
            "dip_the_bed": not dipped,
            "stripping_test": unproved,
            "keep_probe_clean": evidence.proved,
        }
        return cls(
            ratio=ratio,
            risks_z=risks_z,
            advised_z=advised_z,
            shown=evidence.shown,
            contradiction=None if evidence.contradicted_s is None else because("contradicted"),
            unknown=because(_UNKNOWNS[unknown]),
            ways=[because(code) for code, helps in ways.items() if helps],
        )

    def range_pct(self, risk_pct: float) -> tuple[float, float]:
        """The 90 % interval of the share of such cycles that degas on this very plant."""
        z, reach = risk_z(risk_pct) * math.hypot(1, self.ratio), Z_90 * self.ratio
        return 100 * float(ndtr(z - reach)), 100 * float(ndtr(z + reach))

    def doubt(self, risk_pct: float, accepted_pct: float) -> list[Reason]:
        """What to say of a risk above the accepted one. Nothing if it is a known danger."""
        low_pct, high_pct = self.range_pct(risk_pct)
        if self.shown and low_pct > accepted_pct:
            return []
        words = {"none": accepted_pct} | SHARES_PCT
        low, high = (
            next(word for word, most_pct in words.items() if pct <= most_pct)
            for pct in (low_pct, max(high_pct, risk_pct))
        )
        shares = {"low_pct": low_pct, "high_pct": high_pct, "low": low, "high": high}
        code = "cannot_tell" if low != high else "cannot_confirm"
        return [because(code, **shares), *self._rank(risk_pct), self.unknown, self.ways[0]]

    def _rank(self, risk_pct: float) -> list[Reason]:
        above = self.advised_z[-RANKED_FEEDS:].clip(-FURTHEST_Z, FURTHEST_Z) - risk_z(risk_pct)
        counts = {"riskier": int((above > ALIKE_Z).sum()), "safer": int((above < -ALIKE_Z).sum())}
        code = "ranked" if any(counts.values()) else "ranked_alike"
        return [because(code, feeds=above.size, **counts)] * (above.size >= LEAST_RANKED)


def risk_z(risk_pct: float) -> float:
    """A risk on the normal scale."""
    return min(max(float(ndtri(risk_pct / 100)), -FURTHEST_Z), FURTHEST_Z)

"""One reactor's granule sizes from cycle to cycle."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from connectors.clock import DAY_S
from soft_sensors.compiled import Array
from soft_sensors.sizes import Ensemble
from soft_sensors.sizes.ensemble import MODEL
from soft_sensors.sizes.grid import resolved
from soft_sensors.sizes.sedimentation import Curve, Probe
from soft_sensors.sizes.skill import skill_of
from twin.config import ReactorConfig
from twin.config.sludge import SludgeConfig
from twin.engine.sludge import morphology, site, summary
from twin.engine.sludge.curves import CurveReader
from twin.engine.sludge.decline import decline_of
from twin.engine.sludge.evidence import SizeEvidence, jump_in
from twin.engine.sludge.log import REWIND_D, SizeLog, analysis_of
from twin.engine.sludge.operation import Operation
from twin.engine.sludge.probe import ProbeWatch
from twin.engine.wording import sentences
from twin.lab import LabResult
from twin.reasons import Reason, because
from twin.records import Value
from twin.views import LabPoint, SizeView

_LONGEST_GAP_D = 365.0  # after a longer silence the twin starts afresh
_USUAL_TN_CYCLES = 120  # about a month
_OVER_CYCLES, _OVER_SHARE = 28, 0.1  # assumed: a week's memory, and what a sound reactor passes


@dataclass(frozen=True, slots=True, kw_only=True)
class SizeEstimate:
    """The sizes after one cycle, with all that advice needs to know of them."""

    ensemble: Ensemble
    usual: site.LoggedCycle  # the last week's mean cycle
    last_day: list[site.LoggedCycle]
    mixed_d: float | None  # the share of the sludge wasted mixed per day of late, if measured
    evidence: SizeEvidence
    sieved: LabResult | None  # the latest analysis
    outgrowths: bool
    first: bool  # nothing was carried over from an earlier cycle
    values: dict[str, Value]
    assumed: list[str]
    substrate_mg_l: Array  # met in the last cycle, by section
    sieves_um: tuple[float, ...]  # between the classes that are shown
    weighed: LabResult | None  # the latest result with solids
    curve_note: Reason | None

    def view(self, settings: SludgeConfig) -> SizeView:
        """Without the outlook and the target's date, which depend on the advice."""
        masses, ages = summary.by_class(self.ensemble, self.sieves_um)
        mean_g_l = self.ensemble.sludge.g_l.mean(axis=0)
        return SizeView(
            from_um=[0.0, *self.sieves_um],
            g_l=masses,
            analysis_g_l=summary.as_analysed(masses, self.ensemble, self.sieves_um, settings),
            age_d=ages,
            rt_modulus=morphology.rt_by_class(mean_g_l, self.substrate_mg_l, self.sieves_um),
            outlook=None,
            target_bed=None,
            lab=_lab_point(self.weighed) if self.weighed else None,
            skill=summary.skill_view(self.evidence),
            curve=sentences([self.curve_note]) or None,
        )


@dataclass(slots=True)
class _Memory:
    """What is carried from cycle to cycle and never rewound."""

    started_s: float = 0.0
    probed_s: float = 0.0  # when the solids probe last gave a value
    usual_tn_mg_l: float | None = None
    tn_cycles: int = 0
    over_share: float = 0.0  # of the recent cycles, that passed the ammonium limit
    assumed: Sequence[str] = ()
    pressure_measured: bool = False
    final_solids_g_l: float | None = None  # when the last settling began


class SizeEstimator:
    """Follows the sizes through cycles and lab results."""

    def __init__(self, reactor: ReactorConfig) -> None:
        self._reactor = reactor
        self._lab: tuple[LabResult, ...] = ()
        self._begin()

    def _begin(self) -> None:
        self._log = SizeLog(self._reactor)
        self._memory, self._watch = _Memory(), morphology.Watch()
        self._curves, self._probe = CurveReader(), ProbeWatch()
        self._shown: tuple[list[LabResult], SizeEstimate] | None = None

    @property
    def lab_from_s(self) -> float:
        """Once a cycle has run: a result that was sampled earlier changes nothing."""
        return self._log.earliest_s

    def advance(self, operation: Operation) -> SizeEstimate:
        """Run one cycle, and any that were missed since the last."""
        if entries := self._log.entries:
            silence_d = (operation.time_s - entries[-1].time_s) / DAY_S
            if silence_d <= 0:
                raise ValueError("cycles must be given in the order in which they settle")
            if silence_d > _LONGEST_GAP_D:
                self._begin()
        known = self._known(operation.time_s)
        self._curves = self._read_curve(operation, known)
        self._remember(operation)
        entry = site.entry_of(operation, self._reactor, self._memory.usual_tn_mg_l)
        self._probe, solids_g_l = self._probe.read(entry, self._log.entries, known)
        entry = entry._replace(solids_g_l=solids_g_l)
        if (flocs := self._curves.last) and flocs.resolved:
            entry = entry._replace(curve_logit=flocs.logit, curve_sd=flocs.sd)
        self._log.append(entry)
        self._log.use(known)
        ensemble = self._log.present()
        self._log.trim()
        rt = morphology.granule_rt(ensemble.sludge.g_l.mean(axis=0), self._log.substrate_mg_l)
        self._watch = self._watch.after(rt, entry.cycle_h / 24)
        self._shown = known, self._describe(self._log, ensemble, known)
        return self._shown[1]

    def set_lab(self, results: Sequence[LabResult]) -> None:
        """All current results. Each counts at its sampling time, once it has been reported."""
        own = {r.sampled_s: r for r in results if r.reactor == self._reactor.name}
        self._lab = tuple(own[sampled_s] for sampled_s in sorted(own))

    def present(self, now_s: float | None = None) -> SizeEstimate | None:
        """The present estimate, with the results known by `now_s` or by the next cycle."""
        if not self._log.entries:
            return None
        last = self._log.entries[-1]
        return self._with(self._known(max(now_s or 0.0, last.time_s + 3600 * last.cycle_h)))

    def concluded(self) -> SizeEstimate | None:
        """The estimate as the last cycle left it. No later result counts."""
        entries = self._log.entries
        return self._with(self._known(entries[-1].time_s)) if entries else None

    def _with(self, known: list[LabResult]) -> SizeEstimate:
        if self._shown is None or self._shown[0] != known:
            log = self._log.fork()
            log.use(known)
            self._shown = known, self._describe(log, log.present(), known)
        return self._shown[1]

    def classes(self) -> tuple[Array, Array]:
        """Diameters [µm] and mean masses [g/L] of a few classes, as of the last cycle."""
        if self._log.entries:
            return summary.settling_classes(self._log.present().sludge.g_l.mean(axis=0))
        reactor = self._reactor
        configured = site.configured_analysis(reactor)
        sieves_um, g_l = configured or site.guessed_analysis(reactor.sludge.mlss_g_l)
        shape = MODEL.grid.shape(sieves_um, np.ones(1))
        return summary.settling_classes(MODEL.grid.rescale(shape, sieves_um, np.array([g_l]))[0])

    def state(self) -> dict[str, Any]:
        """Everything, for `twin.packing`. Of the results too old to rewind to, only the last."""
        earliest_s = self._log.earliest_s if self._log.entries else -math.inf
        old = [r for r in self._lab if r.sampled_s < earliest_s and r.has_solids]
        sieved = [result for result in old[:-1] if analysis_of(result)]
        kept = [*sieved[-1:], *old[-1:], *(r for r in self._lab if r.sampled_s >= earliest_s)]
        return {
            "history": self._log.state(),
            "memory": asdict(self._memory),
            "watch": list(self._watch),
            "probe": list(self._probe),
            "curves": self._curves.state(),
            "lab": [result.to_dict() for result in kept],
        }

    @classmethod
    def restore(cls, reactor: ReactorConfig, state: dict[str, Any]) -> Self:
        """The estimator that `state` described. Changed settings apply from the next cycle."""
        estimator = cls(reactor)
        estimator._log = SizeLog.restore(reactor, state["history"])
        estimator._memory = _Memory(**state["memory"])
        estimator._watch = morphology.Watch(*state["watch"])
        estimator._probe = ProbeWatch(*state["probe"])
        estimator._curves = CurveReader.restore(state["curves"])
        estimator._lab = tuple(map(LabResult.from_dict, state["lab"]))
        return estimator

    def _known(self, time_s: float) -> list[LabResult]:
        return [result for result in self._lab if result.known_s <= time_s]

    def _read_curve(self, operation: Operation, known: list[LabResult]) -> CurveReader:
        """The reader after the settling that ended with this cycle's feed."""
        reactor, mixed_g_l = self._reactor, self._memory.final_solids_g_l
        if not (reactor.sludge.probe_depth_m and operation.settled and mixed_g_l):
            return replace(self._curves, last=None)
        (time_s, g_l), before = operation.settled, self._log.entries[-1]
        curve = Curve(
            (time_s - before.time_s) / 60, g_l / mixed_g_l, mixed_g_l, before.temperature_c
        )
        sieved_s = max((r.sampled_s for r in known if analysis_of(r)), default=None)
        self._log.use(known)
        probe = Probe(depth_m=reactor.sludge.probe_depth_m, water_m=reactor.depth_m)
        return self._curves.after(probe, curve, self._log.present(), sieved_s)

    def _remember(self, operation: Operation) -> None:
        memory, tn_mg_l = self._memory, operation.tn_in_mg_l
        if not self._log.entries:
            memory.started_s = operation.time_s
        if operation.solids_g_l:
            memory.probed_s = operation.time_s
        if tn_mg_l and 0 < tn_mg_l < math.inf:
            memory.tn_cycles = min(memory.tn_cycles + 1, _USUAL_TN_CYCLES)
            usual_mg_l = memory.usual_tn_mg_l or tn_mg_l
            memory.usual_tn_mg_l = usual_mg_l + (tn_mg_l - usual_mg_l) / memory.tn_cycles
        cycles = min(len(self._log.entries) + 1, _OVER_CYCLES)
        memory.over_share += (operation.ammonium_over - memory.over_share) / cycles
        memory.assumed = operation.assumed
        memory.final_solids_g_l = max(operation.final_solids_g_l or 0.0, 0.0) or None
        memory.pressure_measured = operation.selection_pressure_m_h is not None

    def _describe(self, log: SizeLog, ensemble: Ensemble, known: list[LabResult]) -> SizeEstimate:
        now, warning = log.entries[-1], self._watch.warning
        oldest_s = self._memory.started_s - REWIND_D * DAY_S
        counted = [r for r in known if r.sampled_s >= oldest_s and r.has_solids]
        sieved = next((result for result in reversed(counted) if analysis_of(result)), None)
        evidence = self._evidence(now.time_s, counted, sieved, ensemble)
        rt = morphology.granule_rt(ensemble.sludge.g_l.mean(axis=0), log.substrate_mg_l)
        return SizeEstimate(
            ensemble=ensemble,
            usual=log.typical(7),
            last_day=log.last_day(),
            mixed_d=log.mixed_d(),
            evidence=evidence,
            sieved=sieved,
            outgrowths=warning,
            first=len(log.entries) == 1,
            values=summary.estimates(ensemble, self._reactor.sludge)
            | {"rt_modulus": rt, "morphology_warning": warning if warning or rt else None},
            substrate_mg_l=log.substrate_mg_l,
            sieves_um=self._sieves_um(sieved),
            weighed=counted[-1] if counted else None,
            curve_note=self._curve_note(),
            assumed=self._assumed(now, evidence),
        )

    def _evidence(
        self, time_s: float, counted: list[LabResult], sieved: LabResult | None, ensemble: Ensemble
    ) -> SizeEvidence:
        memory, leapt = self._memory, self._probe.leapt_s and not self._probe.answered_by(counted)
        measured_s = max(counted[-1].sampled_s if counted else memory.started_s, memory.probed_s)
        return SizeEvidence(
            sieved=sieved is not None,
            sizes_given=bool(sieved or site.configured_analysis(self._reactor)),
            sieve_age_d=(time_s - (sieved.sampled_s if sieved else memory.started_s)) / DAY_S,
            measured_age_d=(time_s - measured_s) / DAY_S,
            valid_d=self._reactor.selection.lab_valid_d,
            assumed=tuple(memory.assumed),
            trust=ensemble.trust,
            skill=skill_of(ensemble.checks),
            decline=decline_of(self._reactor, counted, self._log.entries, ensemble),
            needed=memory.over_share > _OVER_SHARE,
            jump=jump_in(counted) or (because("probe_leapt") if leapt else None),
        )

    def _curve_note(self) -> Reason | None:
        """What the solids probe tells of sizes, if there is one."""
        depth_m, flocs = self._reactor.sludge.probe_depth_m, self._curves.last
        if "solids" not in self._reactor.signals:
            return None
        if depth_m is None:
            return because("probe_depth_missing")
        if flocs is None:
            return because("curve_unused")
        return because("curve_resolves" if flocs.resolved else "curve_unresolved", depth_m=depth_m)

    def _sieves_um(self, sieved: LabResult | None) -> tuple[float, ...]:
        """The lab's own sieves, so that its result can be drawn beside the estimate."""
        own_um = (sieved and sieved.sieves_um) or self._reactor.sludge.sieves_um or ()
        return resolved(own_um, [0.0] * (len(own_um) + 1))[0] or site.USUAL_SIEVES_UM

    def _assumed(self, now: site.LoggedCycle, evidence: SizeEvidence) -> list[str]:
        known = {
            "granule sizes": evidence.sieved,
            "selection pressure": self._memory.pressure_measured,
            "mixed wasting": not math.isnan(now.mixed_fraction),
            "wasting depth": self._reactor.selection.wasting_depth_m is not None,
        }
        return ["influent COD", *(name for name, is_known in known.items() if not is_known)]


def _lab_point(result: LabResult) -> LabPoint:
    return LabPoint(
        sampled_s=result.sampled_s,
        mlss_g_l=result.mlss_g_l,
        sieves_um=list(result.sieves_um),
        g_l=list(result.g_l),
    )

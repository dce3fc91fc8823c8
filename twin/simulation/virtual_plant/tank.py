"""What physically happens in one reactor, spell by spell, and what a probe at the top would see."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array, kernel
from soft_sensors.models.biokinetics import (
    GranuleReactor,
    Granules,
    amounts,
    oxygen_saturation_g_m3,
)
from soft_sensors.models.biokinetics.stoichiometry import (
    CONTENT,
    N2,
    NH4,
    NO3,
    O2,
    PO4,
    STRUCTURE,
    XI,
)
from soft_sensors.models.settling import SettlingParameters, solids_history
from twin.simulation.virtual_plant import dinitrogen, gases
from twin.simulation.virtual_plant.buffer import PlannedFeed
from twin.simulation.virtual_plant.empirical import (
    AMBIENT_PPM,
    GUTTER_FNU,
    PPM_PER_G_NM3,
    NitrousOxide,
    drawn_mg_l,
    effluent,
    unsettled_mg_l,
)
from twin.simulation.virtual_plant.probes import ControlProbes
from twin.simulation.virtual_plant.sludge import CLASS_DIAMETERS_UM
from twin.simulation.virtual_plant.spec import Physics, PlantSpec

# The columns of a trace. A row holds the end of a step; flows are those during that step.
TRACE = (
    *("time_s", "oxygen", "ammonium", "nitrate", "phosphate", "solids"),
    *("n2o_liquid", "n2o_offgas", "turbidity", "airflow", "flow", "gas_pressure"),
)
_PROBED = [O2, NH4, NO3, PO4]
_USUAL_BUBBLE_N2_SHARE = 0.81  # only for the little argon that goes with it
_CELLS_PER_LAYER = 2  # settling and N₂ are cheap, and get a finer grid than the biology
_NO_INFLUENT = amounts()
REPORTED_BED_SHARE = 0.95  # the deficit is reported for the bed that the twin speaks of
ORGANIC_EFFLUENT_N_MG_L = 1.5  # inert, so the biology leaves it out; van Dijk (2022), eq. 4.3
_SOLIDS_N_G_G = 0.07  # assumed

# Given the time and the step: the share of full airflow, or None to stop.
Blower = Callable[[float, float], float | None]


class FeedOutcome(NamedTuple):
    """What left with the effluent, and when and where the bed came closest to degassing."""

    solids_mg_l: float
    total_n_mg_l: float
    margin_mg_l: float  # of N₂, before gas comes out in this plant's own bed; negative: it did
    deficit_mg_l: float  # this and the next two in the height that holds 95 % of the sludge
    bed_top_depth_m: float
    air_deficit_mg_l: float  # at that bed top, had the water been in equilibrium with air there


def bed_settling(physics: Physics) -> SettlingParameters:
    """Constants fitted to Utrecht's sludge (van Dijk 2022, ch. 3), with this plant's granules.

    They are the plant's own, so that a change to the twin's model does not move its judge.
    """
    own = physics.granulation.settling
    return SettlingParameters(
        drag_factor=22.36,
        drag_exponent=-0.701,
        fluidising_ratio=0.489,
        index_from="size",
        index_exponent=-0.424,
        interstitial_upflow=True,
        floc_um=404.0,
        granule_density_kg_m3=own.granule_density_kg_m3,
        granule_solids_g_l=own.granule_solids_g_l,
        index_at_1500_um=physics.bed_hindrance * 5.87,
    )


@kernel
def _worst_in_bed(solids_g_l: Array, share: float, cell_m: float, values: Array) -> Array:
    """By step: the smallest value in the bed with this share of the sludge, and its top's depth."""
    worst, cells = np.empty((2, len(values))), values.shape[1]
    for step in range(len(values)):
        solids, row = solids_g_l[step], values[step]
        above, top = (1 - share) * solids.sum(), 0
        while above > solids[top] and top < cells - 1:
            above -= solids[top]
            top += 1
        edge = top + above / max(solids[top], 1e-30)
        centre = min(max(edge - 0.5, 0.0), cells - 1.0)
        upper = min(int(centre), cells - 2)
        smallest = row[upper] + (centre - upper) * (row[upper + 1] - row[upper])
        for cell in range(upper + 1, cells):
            smallest = min(smallest, row[cell])
        worst[0, step], worst[1, step] = smallest, edge * cell_m
    return worst


def _mature_profiles(granules: Granules) -> Array:
    """Roughly what months of operation leave, so that a few days' warm-up suffice."""
    skin = amounts(heterotrophs=5000, pao=17_000, nitrifiers=400, polyphosphate=1600, slow=600)
    flocs = amounts(heterotrophs=14_000, pao=200, nitrifiers=700, polyphosphate=30, slow=1800)
    profiles = skin[:, None, None] * np.exp(-((granules.depth_um / 220) ** 2))
    profiles[:, :, 0] = flocs[:, None]
    profiles[XI] = 1000 * granules.solids_kg_m3 - profiles[STRUCTURE].sum(axis=0)
    return profiles + amounts(ammonium=1, nitrate=4, phosphate=0.5)[:, None, None]


class Tank:
    """Biology, settling, N₂ and N₂O on one clock. Every spell adds rows to `trace`."""

    def __init__(
        self,
        spec: PlantSpec,
        g_l: Array,
        time_s: float,
        temperature_c: float,
        probes: ControlProbes,
    ) -> None:
        physics = spec.physics
        granules = Granules(
            diameters_um=CLASS_DIAMETERS_UM,
            shells=spec.shells,
            solids_kg_m3=physics.granulation.settling.granule_solids_g_l,
            diffusivity_share=physics.diffusivity_share,
            adsorbed_per_dissolved=physics.adsorbed_per_dissolved,
        )
        self.biology = GranuleReactor(
            granules,
            g_l,
            _mature_profiles(granules),
            kinetics=physics.kinetics,
            temperature_c=temperature_c,
            depth_m=spec.depth_m,
            dispersion_m2_s=physics.still_dispersion_m2_s,
        )
        self.time_s, self.probes = time_s, probes
        self.trace: list[Array] = []
        self.n2o = NitrousOxide()
        self.n2o_emitted_g_m3 = self.n2_formed_g_m3 = self.air_nm3 = 0.0
        self._spec, self._settling = spec, bed_settling(physics)
        cells = spec.layers * _CELLS_PER_LAYER
        self._cell_m = spec.depth_m / cells
        self._depths_m = (np.arange(cells) + 0.5) * self._cell_m
        self._probe_layer = int(spec.instruments.probe_depth_m / spec.depth_m * spec.layers)
        self._gas_cell = min(int(spec.instruments.gas_depth_m / self._cell_m), cells - 1)
        self._still: list[tuple[float, float]] = []  # minutes and upflow of each step since mixing
        self.set_conditions(temperature_c, 101_325.0, 1.0)
        self.n2_mg_l = np.full(cells, dinitrogen.N2_IN_AIR * self._saturation_mg_l.mean())
        self.bubble_n2_share = dinitrogen.N2_IN_AIR  # the mean over the last aerated spell

    def set_conditions(self, temperature_c: float, pressure_pa: float, transfer: float) -> None:
        """For the coming cycle; `transfer` scales kLa, as fouling and surfactants do."""
        physics = self._spec.physics
        self.biology.set_temperature(temperature_c)
        self._saturation_mg_l = dinitrogen.saturation_mg_l(
            temperature_c, pressure_pa, self._depths_m
        )
        self.pressure_pa = pressure_pa
        self._n2_mg_l_pa = dinitrogen.solubility_mg_l_pa(temperature_c)
        bubble_n2_pa = (
            _USUAL_BUBBLE_N2_SHARE * float(self._saturation_mg_l.mean()) / self._n2_mg_l_pa
        )
        self._inert_pa = gases.argon_pa(bubble_n2_pa) + gases.carbon_dioxide_pa(
            physics.co2_mg_l, temperature_c
        )
        # Bubbles give up oxygen on the way, so they act as if at 40 % of the depth; assumed.
        depth_gain = 1 + 0.4 * self._spec.depth_m / 10.3
        self._oxygen_saturation = oxygen_saturation_g_m3(temperature_c) * depth_gain
        warmth = math.pow(physics.kla_per_degree, temperature_c - 20)
        self.full_kla_per_h = physics.kla_o2_per_h * transfer * warmth

    def lower_level(self, by_m: float) -> None:
        """Until the next feed. The water below is under so much less pressure; the grid stays."""
        self._saturation_mg_l = dinitrogen.saturation_mg_l(
            self.biology.temperature_c, self.pressure_pa, np.maximum(self._depths_m - by_m, 0.0)
        )

    def kla_per_h(self, air: float) -> float:
        """For oxygen, at this share of full airflow."""
        return self.full_kla_per_h * math.pow(air, self._spec.physics.kla_airflow_exponent)

    def aerate(self, until_s: float, blower: Blower) -> None:
        """Mix with air until then, or until the blower stops."""
        spec, biology = self._spec, self.biology
        times_s, step_s = self._steps(until_s, spec.mixed_step_s)
        if not times_s.size:
            return
        biology.mix()
        self._still = []
        water, mlss_g_l = biology.water[:, 0], float(biology.g_l.sum())
        ppm_per_g_m3 = PPM_PER_G_NM3 * spec.volume_m3 * 3600 / step_s
        rows, steps, nitrate_before = [], [], float(water[NO3])
        for time_s in times_s.tolist():
            if (air := blower(self.time_s, step_s)) is None:
                break
            kla_per_h, airflow = self.kla_per_h(air), air * spec.full_airflow_nm3_h
            formed = biology.stir(step_s, kla_per_h, self._oxygen_saturation)
            oxygen, ammonium, _, _, nitrate, phosphate, _ = water.tolist()
            self.probes.see(time_s, oxygen, ammonium, nitrate)
            nitrified, nitrate_before = max(formed + nitrate - nitrate_before, 0.0), nitrate
            emitted = self.n2o.aerate(step_s, kla_per_h, nitrified, oxygen, nitrate)
            self.n2o_emitted_g_m3 += emitted
            ppm = AMBIENT_PPM + emitted * ppm_per_g_m3 / airflow
            probed = (oxygen, ammonium, nitrate, phosphate, mlss_g_l, self.n2o.mg_l, ppm)
            rows.append((time_s, *probed, GUTTER_FNU, airflow, 0.0, 0.0))
            steps.append((formed, kla_per_h, air))
            self.time_s = time_s
        if rows:
            self.trace.append(table := np.array(rows))
            formed_by_step, klas_per_h, airs = np.array(steps).T
            airflows, oxygen_mg_l = airs * spec.full_airflow_nm3_h, table[:, 1]
            self.air_nm3 += float(airflows.sum()) * step_s / 3600
            absorbed_g_h = klas_per_h * (self._oxygen_saturation - oxygen_mg_l) * spec.volume_m3
            heights = 1 - self._depths_m / spec.depth_m
            shares = gases.bubble_n2_shares(absorbed_g_h, airflows, heights)
            if spec.physics.bubble_n2_share is not None:
                shares[:] = spec.physics.bubble_n2_share
            self.bubble_n2_share = float(shares.mean())
            n2_mg_l = self._carry_n2(
                np.repeat(formed_by_step[:, None], self._depths_m.size, axis=1),
                klas_per_h * spec.physics.kla_n2_share / 3600,
                spec.physics.aerated_dispersion_m2_s * np.cbrt(airs),
                shares,
                0.0,
                step_s,
            )
            table[:, -1] = self._gas_pressure_kpa(n2_mg_l, oxygen_mg_l)

    def rest(self, until_s: float) -> None:
        """No air and no feed: the sludge settles."""
        if until_s > self.time_s:
            self._stand(until_s, 0.0, _NO_INFLUENT)

    def feed(self, batch: PlannedFeed, luck: float) -> FeedOutcome:
        """Push the batch in from below; `luck` scatters the turbidity."""
        spec = self._spec
        exchange_ratio = batch.volume_m3 / spec.volume_m3
        upflow_m_h = exchange_ratio * spec.depth_m * 3600 / batch.feed_s
        settled_h = sum(minutes for minutes, _ in self._still) / 60
        discharged = self.biology.ledger.discharged.copy()
        solids_g_l, n2_mg_l, oxygen_mg_l = self._stand(
            self.time_s + batch.feed_s, upflow_m_h, batch.influent
        )
        deficits, physics = self._saturation_mg_l - n2_mg_l, spec.physics
        if physics.degassing_deficit_mg_l is None:
            others_pa = self._inert_pa + gases.oxygen_pa(oxygen_mg_l, self.biology.temperature_c)
            margins = deficits - self._n2_mg_l_pa * others_pa + physics.supersaturation_mg_l
        else:
            margins = deficits - physics.degassing_deficit_mg_l
        reported = _worst_in_bed(solids_g_l, REPORTED_BED_SHARE, self._cell_m, deficits)
        deficit_mg_l, top_m = reported[:, reported[0].argmin()]
        margins_mg_l = _worst_in_bed(solids_g_l, physics.bed_share, self._cell_m, margins)[0]

        rows, biology = self.trace[-1], self.biology
        fed_h = batch.feed_s / 3600 * np.arange(1, len(rows) + 1) / len(rows)
        lifted_mg_l = drawn_mg_l(solids_g_l, self._depths_m) + unsettled_mg_l(
            biology.g_l[0], settled_h, fed_h, upflow_m_h, biology.temperature_c
        )
        turbidity_fnu, solids_mg_l = effluent(spec, batch, lifted_mg_l, -margins_mg_l, luck)
        rows[:, TRACE.index("turbidity")] = turbidity_fnu
        rows[:, TRACE.index("flow")] = batch.volume_m3 * 3600 / batch.feed_s
        self.n2o.mg_l *= 0.3  # of what the surface showed: the bed has reduced its share
        left = (biology.ledger.discharged - discharged) / exchange_ratio
        dissolved_n_mg_l = float(CONTENT[1] @ left - left[N2]) + ORGANIC_EFFLUENT_N_MG_L
        saturation_mg_l = float(np.interp(top_m, self._depths_m, self._saturation_mg_l))
        return FeedOutcome(
            solids_mg_l=solids_mg_l,
            total_n_mg_l=dissolved_n_mg_l + _SOLIDS_N_G_G * solids_mg_l,
            margin_mg_l=float(margins_mg_l.min()),
            deficit_mg_l=float(deficit_mg_l),
            bed_top_depth_m=float(top_m),
            air_deficit_mg_l=(1 - dinitrogen.N2_IN_AIR) * saturation_mg_l,
        )

    def _gas_pressure_kpa(self, n2_mg_l: Array, oxygen_mg_l: Array) -> Array:
        """By step: all dissolved gases and vapour together, where the gas probe hangs."""
        water_c = self.biology.temperature_c
        n2_pa = n2_mg_l[:, self._gas_cell] / self._n2_mg_l_pa
        others_pa = self._inert_pa + dinitrogen.vapour_pa(water_c)
        return np.asarray(n2_pa + gases.oxygen_pa(oxygen_mg_l, water_c) + others_pa) / 1000

    def _steps(self, until_s: float, longest_s: float) -> tuple[Array, float]:
        count = max(math.ceil((until_s - self.time_s) / longest_s - 1e-9), 0)
        step_s = (until_s - self.time_s) / max(count, 1)
        return until_s - step_s * np.arange(count - 1.0, -1, -1), step_s

    def _stand(self, until_s: float, upflow_m_h: float, influent: Array) -> tuple[Array, ...]:
        """Returns the solids, the N₂ and the oxygen, by step and cell."""
        spec, biology = self._spec, self.biology
        times_s, step_s = self._steps(until_s, spec.still_step_s)
        count = times_s.size
        self._still += [(step_s / 60, upflow_m_h)] * count
        minutes, upflows_m_h = np.array(self._still).T
        fine = solids_history(
            CLASS_DIAMETERS_UM,
            biology.g_l,
            depth_m=spec.depth_m,
            temperature_c=biology.temperature_c,
            times_min=minutes.cumsum(),
            upflow_m_h=upflows_m_h,
            layers=self._depths_m.size,
            parameters=self._settling,
        )[-count:]
        by_layer = fine.reshape(count, -1, spec.layers, _CELLS_PER_LAYER).mean(axis=3)
        formed, probed = np.empty((count, spec.layers)), np.empty((count, biology.water.shape[0]))
        oxygen = np.empty_like(formed)
        for step, solids_g_l in enumerate(by_layer):
            formed[step] = biology.stand(step_s, solids_g_l, upflow_m_h, influent)
            probed[step], oxygen[step] = biology.water[:, self._probe_layer], biology.water[O2]
        for time_s, water in zip(times_s.tolist(), probed.tolist(), strict=True):
            self.probes.see(time_s, water[O2], water[NH4], water[NO3])

        total_g_l, layer_g_l = fine.sum(axis=1), by_layer.sum(axis=1)
        per_solids = np.repeat(formed / (layer_g_l + 1e-12), _CELLS_PER_LAYER, axis=1)
        dispersion = np.full(count, spec.physics.still_dispersion_m2_s)
        formed, oxygen = per_solids * total_g_l, np.repeat(oxygen, _CELLS_PER_LAYER, axis=1)
        n2 = self._carry_n2(formed, np.zeros(count), dispersion, 0 * formed, upflow_m_h, step_s)
        gas_kpa = self._gas_pressure_kpa(n2, oxygen[:, self._gas_cell])
        steady = np.tile((self.n2o.mg_l, AMBIENT_PPM, GUTTER_FNU, 0.0, 0.0), (count, 1))
        columns = (times_s, probed[:, _PROBED], layer_g_l[:, self._probe_layer], steady, gas_kpa)
        self.trace.append(np.column_stack(columns))
        self.time_s = until_s
        return total_g_l, n2, oxygen

    def _carry_n2(
        self,
        formed: Array,
        kla_per_s: Array,
        dispersion: Array,
        bubble_shares: Array,
        upflow_m_h: float,
        step_s: float,
    ) -> Array:
        physics = self._spec.physics
        influent_mg_l = dinitrogen.air_equilibrium_mg_l(self.biology.temperature_c)
        history = dinitrogen.transport(
            self.n2_mg_l,
            self._saturation_mg_l,
            formed,
            kla_per_s,
            dispersion,
            bubble_shares,
            upflow_m_h / 3600,
            physics.influent_n2_share * influent_mg_l,
            self._cell_m,
            step_s,
        )
        self.n2_mg_l = history[-1]
        self.n2_formed_g_m3 += float(formed.sum()) / formed.shape[1]
        return history

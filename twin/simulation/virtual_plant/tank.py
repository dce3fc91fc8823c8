"""What physically happens in one reactor, spell by spell, and what a probe at the top would see."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics import (
    GranuleReactor,
    Granules,
    amounts,
    oxygen_saturation_g_m3,
)
from soft_sensors.models.biokinetics.stoichiometry import NH4, NO3, O2, PO4, STRUCTURE, XI
from soft_sensors.models.settling import solids_history
from twin.simulation.virtual_plant import dinitrogen, gases
from twin.simulation.virtual_plant.empirical import (
    AMBIENT_PPM,
    GUTTER_FNU,
    PPM_PER_G_NM3,
    NitrousOxide,
    effluent_fnu,
)
from twin.simulation.virtual_plant.schedule import PlannedFeed
from twin.simulation.virtual_plant.sludge import CLASS_DIAMETERS_UM
from twin.simulation.virtual_plant.spec import PlantSpec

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

# Given the time, the step and the water's solutes: the share of full airflow, or None to stop.
Blower = Callable[[float, float, Array], float | None]


class WorstMoment(NamedTuple):
    """When and where the bed came closest to degassing during a feed."""

    margin_mg_l: float  # of N₂, before gas comes out in this plant's own bed; negative: it did
    deficit_mg_l: float  # this and the others in the height that holds 95 % of the sludge
    bed_top_depth_m: float
    air_deficit_mg_l: float  # at that bed top, had the water been in equilibrium with air there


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

    def __init__(self, spec: PlantSpec, g_l: Array, time_s: float, temperature_c: float) -> None:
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
        self.time_s = time_s
        self.trace: list[Array] = []
        self.n2o = NitrousOxide()
        self.n2o_emitted_g_m3 = self.n2_formed_g_m3 = self.air_nm3 = 0.0
        self._spec = spec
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
            if (air := blower(self.time_s, step_s, water)) is None:
                break
            kla_per_h, airflow = self.kla_per_h(air), air * spec.full_airflow_nm3_h
            formed = biology.stir(step_s, kla_per_h, self._oxygen_saturation)
            oxygen, ammonium, _, _, nitrate, phosphate, _ = water.tolist()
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

    def feed(self, batch: PlannedFeed, luck: float) -> WorstMoment:
        """Push the batch in from below; `luck` scatters the turbidity."""
        spec = self._spec
        exchange_ratio = batch.volume_m3 / spec.volume_m3
        upflow_m_h = exchange_ratio * spec.depth_m * 3600 / batch.feed_s
        solids_g_l, n2_mg_l, oxygen_mg_l = self._stand(
            self.time_s + batch.feed_s, upflow_m_h, batch.influent
        )
        deficits, physics = self._saturation_mg_l - n2_mg_l, spec.physics
        if physics.degassing_deficit_mg_l is None:
            others_pa = self._inert_pa + gases.oxygen_pa(oxygen_mg_l, self.biology.temperature_c)
            margins = deficits - self._n2_mg_l_pa * others_pa + physics.supersaturation_mg_l
        else:
            margins = deficits - physics.degassing_deficit_mg_l
        tops_m = self._bed_tops_m(solids_g_l, REPORTED_BED_SHARE)
        smallest = self._smallest_below(tops_m, deficits)
        margin_mg_l = self._smallest_below(self._bed_tops_m(solids_g_l, physics.bed_share), margins)

        rows = self.trace[-1]
        exchanged = exchange_ratio * np.arange(1, len(rows) + 1) / len(rows)
        turbidity = effluent_fnu(spec.instruments, batch, exchanged, -margin_mg_l, luck)
        rows[:, TRACE.index("turbidity")] = turbidity
        rows[:, TRACE.index("flow")] = batch.volume_m3 * 3600 / batch.feed_s
        self.n2o.mg_l *= 0.3  # of what the surface showed: the bed has reduced its share
        worst = smallest.argmin()
        saturation_mg_l = float(np.interp(tops_m[worst], self._depths_m, self._saturation_mg_l))
        air_deficit_mg_l = (1 - dinitrogen.N2_IN_AIR) * saturation_mg_l
        return WorstMoment(
            float(margin_mg_l.min()), float(smallest[worst]), float(tops_m[worst]), air_deficit_mg_l
        )

    def _bed_tops_m(self, solids_g_l: Array, share: float) -> Array:
        """By step: the depth below which this share of the sludge lies."""
        edges_m = self._cell_m * np.arange(self._depths_m.size + 1)
        above = np.cumsum(np.pad(solids_g_l, ((0, 0), (1, 0))), axis=1)
        return np.array([np.interp((1 - share) * row[-1], row, edges_m) for row in above])

    def _smallest_below(self, tops_m: Array, values: Array) -> Array:
        below = np.where(self._depths_m >= tops_m[:, None], values, np.inf).min(axis=1)
        at_tops = [np.interp(z, self._depths_m, row) for z, row in zip(tops_m, values, strict=True)]
        return np.asarray(np.minimum(below, at_tops))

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
            parameters=spec.physics.granulation.settling,
        )[-count:]
        by_layer = fine.reshape(count, -1, spec.layers, _CELLS_PER_LAYER).mean(axis=3)
        formed, probed = np.empty((count, spec.layers)), np.empty((count, biology.water.shape[0]))
        oxygen = np.empty_like(formed)
        for step, solids_g_l in enumerate(by_layer):
            formed[step] = biology.stand(step_s, solids_g_l, upflow_m_h, influent)
            probed[step], oxygen[step] = biology.water[:, self._probe_layer], biology.water[O2]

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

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
from soft_sensors.models.settling import bed_height_m, solids_history
from twin.simulation.virtual_plant import dinitrogen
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
    *("n2o_liquid", "n2o_offgas", "turbidity", "airflow", "flow"),
)
_PROBED = [O2, NH4, NO3, PO4]
_CELLS_PER_LAYER = 2  # settling and N₂ are cheap, and get a finer grid than the biology
_NO_INFLUENT = amounts()

# Given the time, the step and the water's solutes: the share of full airflow, or None to stop.
Blower = Callable[[float, float, Array], float | None]


class WorstMoment(NamedTuple):
    """When and where the bed came closest to degassing during a feed."""

    deficit_mg_l: float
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
        self.n2o_emitted_g_m3 = self.n2_formed_g_m3 = 0.0
        self._spec = spec
        cells = spec.layers * _CELLS_PER_LAYER
        self._cell_m = spec.depth_m / cells
        self._depths_m = (np.arange(cells) + 0.5) * self._cell_m
        self._probe_layer = int(spec.instruments.probe_depth_m / spec.depth_m * spec.layers)
        self._still: list[tuple[float, float]] = []  # minutes and upflow of each step since mixing
        self.set_conditions(temperature_c, 101_325.0, 1.0)
        self.n2_mg_l = np.full(cells, physics.bubble_n2_share * self._saturation_mg_l.mean())

    def set_conditions(self, temperature_c: float, pressure_pa: float, transfer: float) -> None:
        """For the coming cycle; `transfer` scales kLa, as fouling and surfactants do."""
        physics = self._spec.physics
        self.biology.set_temperature(temperature_c)
        self._saturation_mg_l = dinitrogen.saturation_mg_l(
            temperature_c, pressure_pa, self._depths_m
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
            rows.append((time_s, *probed, GUTTER_FNU, airflow, 0.0))
            steps.append((formed, kla_per_h, air))
            self.time_s = time_s
        if rows:
            self.trace.append(np.array(rows))
            formed_by_step, klas_per_h, airs = np.array(steps).T
            self._carry_n2(
                np.repeat(formed_by_step[:, None], self._depths_m.size, axis=1),
                klas_per_h * spec.physics.kla_n2_share / 3600,
                spec.physics.aerated_dispersion_m2_s * np.cbrt(airs),
                0.0,
                step_s,
            )

    def rest(self, until_s: float) -> None:
        """No air and no feed: the sludge settles."""
        if until_s > self.time_s:
            self._stand(until_s, 0.0, _NO_INFLUENT)

    def feed(self, batch: PlannedFeed, luck: float) -> WorstMoment:
        """Push the batch in from below; `luck` scatters the turbidity."""
        spec = self._spec
        exchange_ratio = batch.volume_m3 / spec.volume_m3
        upflow_m_h = exchange_ratio * spec.depth_m * 3600 / batch.feed_s
        solids_g_l, n2_mg_l = self._stand(self.time_s + batch.feed_s, upflow_m_h, batch.influent)
        tops_m = spec.depth_m - bed_height_m(solids_g_l, spec.depth_m)
        deficits = self._saturation_mg_l - n2_mg_l
        smallest = np.where(self._depths_m >= tops_m[:, None], deficits, np.inf).min(axis=1)
        at_tops = [
            np.interp(z, self._depths_m, row) for z, row in zip(tops_m, deficits, strict=True)
        ]
        smallest = np.minimum(smallest, at_tops)

        rows = self.trace[-1]
        exchanged = exchange_ratio * np.arange(1, len(rows) + 1) / len(rows)
        excess_mg_l = spec.physics.degassing_deficit_mg_l - smallest
        turbidity = effluent_fnu(spec.instruments, batch, exchanged, excess_mg_l, luck)
        rows[:, TRACE.index("turbidity")] = turbidity
        rows[:, TRACE.index("flow")] = batch.volume_m3 * 3600 / batch.feed_s
        self.n2o.mg_l *= 0.3  # of what the surface showed: the bed has reduced its share
        worst = smallest.argmin()
        saturation_mg_l = float(np.interp(tops_m[worst], self._depths_m, self._saturation_mg_l))
        air_deficit_mg_l = (1 - dinitrogen.N2_IN_AIR) * saturation_mg_l
        return WorstMoment(float(smallest[worst]), float(tops_m[worst]), air_deficit_mg_l)

    def _steps(self, until_s: float, longest_s: float) -> tuple[Array, float]:
        count = max(math.ceil((until_s - self.time_s) / longest_s - 1e-9), 0)
        step_s = (until_s - self.time_s) / max(count, 1)
        return until_s - step_s * np.arange(count - 1.0, -1, -1), step_s

    def _stand(self, until_s: float, upflow_m_h: float, influent: Array) -> tuple[Array, Array]:
        """Returns the solids and the N₂, by step and cell."""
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
        for step, solids_g_l in enumerate(by_layer):
            formed[step] = biology.stand(step_s, solids_g_l, upflow_m_h, influent)
            probed[step] = biology.water[:, self._probe_layer]

        total_g_l, layer_g_l = fine.sum(axis=1), by_layer.sum(axis=1)
        per_solids = np.repeat(formed / (layer_g_l + 1e-12), _CELLS_PER_LAYER, axis=1)
        dispersion = np.full(count, spec.physics.still_dispersion_m2_s)
        n2 = self._carry_n2(per_solids * total_g_l, np.zeros(count), dispersion, upflow_m_h, step_s)
        steady = np.tile((self.n2o.mg_l, AMBIENT_PPM, GUTTER_FNU, 0.0, 0.0), (count, 1))
        columns = (times_s, probed[:, _PROBED], layer_g_l[:, self._probe_layer], steady)
        self.trace.append(np.column_stack(columns))
        self.time_s = until_s
        return total_g_l, n2

    def _carry_n2(
        self, formed: Array, kla_per_s: Array, dispersion: Array, upflow_m_h: float, step_s: float
    ) -> Array:
        physics = self._spec.physics
        influent_mg_l = dinitrogen.air_equilibrium_mg_l(self.biology.temperature_c)
        history = dinitrogen.transport(
            self.n2_mg_l,
            self._saturation_mg_l,
            formed,
            kla_per_s,
            dispersion,
            physics.bubble_n2_share,
            upflow_m_h / 3600,
            physics.influent_n2_share * influent_mg_l,
            self._cell_m,
            step_s,
        )
        self.n2_mg_l = history[-1]
        self.n2_formed_g_m3 += float(formed.sum()) / formed.shape[1]
        return history

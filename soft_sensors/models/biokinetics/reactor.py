"""A batch reactor of granules: one mixed tank while air flows, a stack of layers otherwise."""

from dataclasses import dataclass, field

import numpy as np

from soft_sensors.compiled import Array
from soft_sensors.models.biokinetics.column import move
from soft_sensors.models.biokinetics.granules import Granules
from soft_sensors.models.biokinetics.kinetics import Kinetics
from soft_sensors.models.biokinetics.solver import react
from soft_sensors.models.biokinetics.stoichiometry import (
    COMPONENTS,
    O2,
    SOLUTES,
    STRUCTURE,
    amounts,
)

LONGEST_STEP_S = 180.0  # the stores are explicit; PHA can empty in about five minutes
SLIP_M_H = 20.0  # of suspended granules through the water, for the film; assumed
_NOTHING = amounts()


@dataclass(slots=True)
class Ledger:
    """What has crossed the reactor's boundary, by component, in g per m³ of reactor."""

    fed: Array = field(default_factory=amounts)
    aerated: Array = field(default_factory=amounts)
    discharged: Array = field(default_factory=amounts)
    removed: Array = field(default_factory=amounts)  # by keeping the solids constant

    @property
    def net(self) -> Array:
        """In less out."""
        return self.fed + self.aerated - self.discharged - self.removed


class GranuleReactor:
    """The state of the sludge and the water, and the steps that advance it.

    `cells[component, shell, size, layer]` is in g per m³ of granule, `water[solute, layer]` in
    g/m³, and `packing[size, layer]` is a volume share. Layer 0 is the surface. While the reactor
    is mixed there is one layer. Every granule is then as likely to settle anywhere, so mixing
    replaces the granules of one size by their mean.
    """

    def __init__(
        self,
        granules: Granules,
        g_l: Array,
        profiles: Array,
        *,
        kinetics: Kinetics,
        temperature_c: float,
        depth_m: float,
        dispersion_m2_s: float,
    ) -> None:
        """`profiles[component, shell, size]` is the start; its outer solutes fill the water."""
        shape = (len(COMPONENTS), granules.shells, len(granules.diameters_um))
        if profiles.shape != shape or g_l.shape != shape[2:]:
            raise ValueError(f"profiles must have the shape {shape}, and g_l one value per size")
        if g_l.min() < 0 or not 0 < g_l.sum() < granules.solids_kg_m3 / 2:
            raise ValueError(f"g_l must be positive and leave room for water, got {g_l}")
        self.granules, self.kinetics = granules, kinetics
        self.depth_m, self.dispersion_m2_s = depth_m, dispersion_m2_s
        self.cells = np.array(profiles[..., None], dtype=np.float64, order="C")
        self.water = self.cells[:SOLUTES, -1, 0].copy()
        self.packing = g_l[:, None] / granules.solids_kg_m3
        self.ledger = Ledger()
        self._particles = amounts()  # fed, and waiting in the bed for the next mixing
        self._half_saturation = kinetics.half_saturation_g_m3
        self.set_temperature(temperature_c)

    def set_temperature(self, temperature_c: float) -> None:
        """Holds until set again."""
        self.temperature_c = temperature_c
        self._constants = self.kinetics.at(temperature_c)
        self._conductances: dict[tuple[int, float], Array] = {}

    @property
    def g_l(self) -> Array:
        """Solids by size, over the whole reactor."""
        return np.asarray(self.packing.mean(axis=1) * self.granules.solids_kg_m3)

    def in_granules(self) -> Array:
        """`[component, size]` in g per m³ of reactor."""
        held = np.einsum("cskl,s,kl->ck", self.cells, self.granules.shell_share, self.packing)
        held[:SOLUTES] *= self.granules.capacity[:, None]
        return np.asarray(held / self.water.shape[1])

    def mean_water(self) -> Array:
        """The solutes of the water outside the granules, as if stirred together."""
        void = 1 - self.packing.sum(axis=0)
        return np.asarray(self.water @ void / void.sum())

    def inventory(self) -> Array:
        """Everything in the reactor, by component, in g/m³."""
        total = self.in_granules().sum(axis=1) + self._particles
        total[:SOLUTES] += (self.water * (1 - self.packing.sum(axis=0))).mean(axis=1)
        return np.asarray(total)

    def mix(self) -> None:
        """Stir the layers together; the sludge catches the particles that were fed."""
        if self.water.shape[1] > 1:
            weights = self.packing + 1e-30  # an absent size keeps a plain mean
            weights /= weights.sum(axis=1, keepdims=True)
            self.water = self.mean_water()[:, None]
            self.cells = np.ascontiguousarray((self.cells * weights).sum(axis=3, keepdims=True))
            self.packing = self.packing.mean(axis=1, keepdims=True)
        if self._particles.any():
            capture = self.granules.capture
            caught = capture / (self.granules.shell_share @ capture @ self.packing[:, 0])
            self.cells[..., 0] += self._particles[:, None, None] * caught
            self._particles = amounts()

    def stir(self, step_s: float, kla_per_h: float = 0.0, saturation_g_m3: float = 0.0) -> float:
        """A mixed step, aerated or not. Returns the N₂ formed, in g/m³."""
        if self.water.shape[1] > 1:
            self.mix()
        formed = self._react(step_s, SLIP_M_H, kla_per_h / 3600, saturation_g_m3)
        deficit_g_m3 = saturation_g_m3 - self.water[O2, 0]
        self.ledger.aerated[O2] += kla_per_h / 3600 * step_s * deficit_g_m3
        return float(formed[0])

    def stand(
        self, step_s: float, solids_g_l: Array, upflow_m_h: float = 0.0, influent: Array = _NOTHING
    ) -> Array:
        """An unmixed step, in which the sludge moves to `solids_g_l[size, layer]`.

        That profile must hold the reactor's solids. Returns the N₂ formed by layer, in g/m³.
        """
        layers = solids_g_l.shape[1]
        if self.water.shape[1] == 1:
            self.cells, self.water, self.packing = (
                np.repeat(state, layers, axis=-1)
                for state in (self.cells, self.water, self.packing)
            )
        packing = solids_g_l / self.granules.solids_kg_m3
        if packing.shape != self.packing.shape or abs((packing - self.packing).sum()) > 1e-6:
            raise ValueError("solids_g_l must keep the reactor's layers, sizes and solids")
        layer_m = self.depth_m / layers
        fed = upflow_m_h * step_s / 3600 / layer_m
        mixing = self.dispersion_m2_s * step_s / layer_m**2
        rows = self.cells.reshape(-1, *packing.shape)
        effluent = move(rows, self.water, self.packing, packing, fed, influent, mixing)
        self.packing = packing
        if fed:
            self._account(fed / layers, influent, effluent)
        return self._react(step_s, upflow_m_h, 0.0, 0.0)

    def exchange(self, share: float, influent: Array) -> None:
        """Replace this share of the reactor's volume at once, as in a stirred laboratory tank."""
        self.mix()
        replaced = share / (1 - self.packing.sum())
        if not 0 <= replaced <= 1:
            raise ValueError(f"cannot exchange {share:g} of the volume: more than the water")
        self._account(share, influent, self.water[:, 0])
        self.water[:, 0] += replaced * (influent[:SOLUTES] - self.water[:, 0])
        self.mix()

    def redistribute(self, *, wasting: bool) -> None:
        """Scale every shell back to its solids content (Carver 2020, eq. 7).

        With wasting, the surplus sludge takes its PHA and polyphosphate along. Without, as in the
        thesis, the stores stay, and so does the phosphorus in them.
        """
        before = self.inventory()
        scale = 1000 * self.granules.solids_kg_m3 / self.cells[STRUCTURE].sum(axis=0)
        self.cells[STRUCTURE] *= scale
        if wasting:
            self.cells[STRUCTURE.stop :] *= np.minimum(scale, 1)
        self.ledger.removed += before - self.inventory()

    def set_solids(self, g_l: Array) -> None:
        """Mix, and change the amount of each size while keeping its composition."""
        self.mix()
        before = self.inventory()
        self.packing = g_l[:, None] / self.granules.solids_kg_m3
        self.ledger.removed += before - self.inventory()

    def _account(self, share: float, influent: Array, effluent: Array) -> None:
        self.ledger.fed += share * influent
        self.ledger.discharged[:SOLUTES] += share * effluent
        self._particles[SOLUTES:] += share * influent[SOLUTES:]

    def _react(self, step_s: float, velocity_m_h: float, kla: float, saturation: float) -> Array:
        if not 0 < step_s <= LONGEST_STEP_S:
            raise ValueError(f"a step must last up to {LONGEST_STEP_S:g} s, got {step_s}")
        layers = self.water.shape[1]
        key = (layers, velocity_m_h)
        if key not in self._conductances:
            by_size = self.granules.conductance_per_s(
                self.temperature_c, velocity_m_h, bed=layers > 1
            )
            self._conductances[key] = np.repeat(by_size, layers, axis=-1).reshape(SOLUTES, -1)
        return react(
            self.cells.reshape(len(COMPONENTS), -1),
            self.water,
            self.packing.ravel(),
            self.granules.shell_share,
            self._conductances[key],
            self.granules.capacity,
            self._half_saturation,
            self._constants,
            float(step_s),
            kla,
            float(saturation),
        )

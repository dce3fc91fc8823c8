"""`--plant` and `--set`: which virtual plant, and what is changed in it behind the twin's back."""

import difflib
from collections.abc import Sequence
from dataclasses import replace

from connectors.errors import InputError
from twin.simulation.virtual_plant.plants import PLANTS
from twin.simulation.virtual_plant.population import random_plant, under_control
from twin.simulation.virtual_plant.spec import ControlKind, PlantSpec

RANDOM = "random"
# By key: the values that the models can run.
SETTABLE = {
    "physics.degassing_deficit_mg_l": (-10, 10),
    "physics.supersaturation_mg_l": (0, 10),
    "physics.co2_mg_l": (0, 300),
    "physics.bubble_n2_share": (0.7, 0.95),
    "physics.bed_share": (0.5, 0.995),
    "physics.bed_hindrance": (0.5, 1.8),
    "physics.floating_mg_l": (0, 500),
    "physics.kla_o2_per_h": (0.5, 40),
    "physics.kla_airflow_exponent": (0.3, 1.5),
    "physics.kla_per_degree": (1, 1.1),
    "physics.kla_n2_share": (0.3, 1.5),
    "physics.aerated_dispersion_m2_s": (1e-4, 0.2),
    "physics.still_dispersion_m2_s": (1e-6, 1e-3),
    "physics.influent_n2_share": (0, 2),
    "physics.adsorbed_per_dissolved": (0, 5),
    "physics.diffusivity_share": (0.2, 1),
    "physics.n2o_yield": (0, 0.1),
    "instruments.floating_fnu": (0, 500),
    "instruments.clear_fnu": (0, 100),
    "instruments.nitrate_bias_mg_l": (-10, 10),
    "instruments.analyser_lag_min": (0, 25),
    "instruments.gas_response_min": (0.5, 30),
    "instruments.faults_per_week": (0, 1),
    "control.strip_air": (0.02, 1),
    "control.oxygen_mg_l": (0.1, 6),
    "sewage.ammonium_mg_l": (5, 100),
    "sewage.phosphate_mg_l": (0.5, 20),
    "sewage.rain_chance": (0, 1),
}


def plant_named(name: str, seed: int, control: ControlKind = "clock") -> PlantSpec:
    """A named plant, or the one that this seed draws from the population."""
    if name == RANDOM:
        return under_control(random_plant(seed), control)
    if name not in PLANTS:
        raise InputError(f"--plant {name}: unknown; give one of {', '.join([*PLANTS, RANDOM])}")
    return under_control(PLANTS[name], control)


def changed(spec: PlantSpec, settings: Sequence[str]) -> PlantSpec:
    """The plant with each `KEY=VALUE`."""
    for setting in settings:
        key, _, text = (part.strip() for part in setting.partition("="))
        if key not in SETTABLE:
            close = difflib.get_close_matches(key, list(SETTABLE), n=1)
            hint = f"did you mean {close[0]}?" if close else f"use one of: {', '.join(SETTABLE)}"
            raise InputError(f"--set {setting}: unknown key; {hint}")
        low, high = SETTABLE[key]
        try:
            value = float(text)
        except ValueError:
            raise InputError(f"--set {setting}: give a number, as {key}={high:g}") from None
        if not low <= value <= high:
            raise InputError(f"--set {setting}: impossible; give {low:g} to {high:g}")
        part, name = key.split(".")
        spec = replace(spec, **{part: replace(getattr(spec, part), **{name: value})})
    return spec

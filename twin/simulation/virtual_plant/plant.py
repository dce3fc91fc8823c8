"""A whole virtual plant, and the configuration with which a twin would be put on it."""

import json
import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

from connectors.errors import InputError
from connectors.samples import SampleBlock
from twin.config import Config
from twin.config.loading import check_tables
from twin.config.signals import PHASES
from twin.simulation.virtual_plant.faults import InjectedFault
from twin.simulation.virtual_plant.inflow import MeasuredInflow
from twin.simulation.virtual_plant.process_faults import ProcessFault
from twin.simulation.virtual_plant.reactor import VirtualReactor
from twin.simulation.virtual_plant.schedule import Schedule
from twin.simulation.virtual_plant.spec import PlantSpec
from twin.simulation.virtual_plant.turns import Turns
from twin.simulation.virtual_plant.weather import Weather

NAMESPACE = "urn:nereda-twin:virtual-plant"
# What goes before a tag such as "R1.ammonium", by the kind of source.
TAG_PREFIX = {"opcua": f"nsu={NAMESPACE};s=", "mqtt": "virtual-plant/"}
SIX_SIGNALS = ("ammonium", "nitrate", "oxygen", "turbidity", "n2o_offgas", "phase")
_AHEAD_S = 1200.0  # on a free cycle, a reactor stays this near its sisters' time
TIMEZONE = "Europe/Amsterdam"
Source = Mapping[str, str | int]  # one `[[sources]]` table


def retagged(block: SampleBlock, kind: str) -> SampleBlock:
    """The block as a source of this kind would deliver it."""
    return replace(block, tags=tuple(TAG_PREFIX[kind] + tag for tag in block.tags))


class VirtualPlant:
    """Reactors that share weather and a buffer, and can each be run on their own.

    The first reactor starts to feed at `start_s`; the others follow within a cycle. On a free
    cycle, each takes turns with stand-ins for its sisters, unless they are run `together`.
    """

    def __init__(
        self,
        spec: PlantSpec,
        *,
        seed: int,
        start_s: float,
        faults: Sequence[InjectedFault | ProcessFault] = (),
        inflow: MeasuredInflow | None = None,
        told: PlantSpec | None = None,
        every_nth_day: int = 1,
    ) -> None:
        """The twin's configuration describes the plant that is `told`, by default the true one."""
        if seed < 0 or not 0 < start_s < 1e10:
            raise InputError("give a seed of 0 or more, and a start between 1970 and 2280")
        self.spec, self._told = spec, told or spec
        weather = Weather(spec, seed, inflow, stride=(start_s, every_nth_day))
        start_s, indices = float(round(start_s)), range(len(spec.reactors))
        feeds: Sequence[Schedule | Turns] = [Schedule(spec, weather, start_s)] * len(indices)
        self._shared: Turns | None = None
        if spec.control.free:
            feeds = [Turns(spec, weather, seed, start_s, [index]) for index in indices]
            self._shared = Turns(spec, weather, seed, start_s, indices)
        self.reactors = {
            name: VirtualReactor(spec, index, seed, weather, feeds[index])
            for index, name in enumerate(spec.reactors)
        }
        for fault in faults:
            if fault.reactor not in self.reactors:
                known = ", ".join(self.reactors)
                raise InputError(f"there is no reactor {fault.reactor!r}; use one of: {known}")
            if isinstance(fault, ProcessFault):
                self.reactors[fault.reactor].process_faults.injected.append(fault)
            else:
                self.reactors[fault.reactor].faults.append(fault)

    def together(self) -> float:
        """From the start, always run the reactor that is furthest behind, by at most this time."""
        if not self._shared:
            return math.inf
        if any(r.truth and r.feeds is not self._shared for r in self.reactors.values()):
            raise RuntimeError("a reactor has already taken turns with stand-ins")
        for reactor in self.reactors.values():
            reactor.feeds = self._shared
        return _AHEAD_S

    def run_until(self, time_s: float) -> SampleBlock:
        """All reactors at their own settings until each has reached that time, in time order.

        A reactor cannot stop just anywhere, so most run past it.
        """
        blocks, ahead_s = [], self.together()
        while (last := min(self.reactors.values(), key=lambda r: r.time_s)).time_s < time_s:
            stripping = last.at_stripping
            blocks.append(last.finish_cycle() if stripping else last.run_to(last.time_s + ahead_s))
        return SampleBlock.join(blocks).sorted()

    def twin_config(
        self,
        *,
        signals: Literal["all", "six"] = "all",
        source: Source | None = None,
        planned: bool = False,
        probe_depth: bool = False,
        own_settings: bool = True,
    ) -> Config:
        """`twin_toml`, loaded."""
        tables = tomllib.loads(
            self.twin_toml(
                signals=signals,
                source=source,
                planned=planned,
                probe_depth=probe_depth,
                own_settings=own_settings,
            )
        )
        return check_tables(tables, Config, origin="the virtual plant's configuration")

    def twin_toml(
        self,
        *,
        signals: Literal["all", "six"] = "all",
        source: Source | None = None,
        planned: bool = False,
        probe_depth: bool = False,
        own_settings: bool = True,
    ) -> str:
        """What a commissioning engineer would know: drawings, settings, a sieve analysis, a dip.

        Without `own_settings`, it says neither how the aeration ends nor how long stripping takes.
        """
        spec, table = self._told, self._told.timetable
        prefix = TAG_PREFIX[str(source["kind"])] if source else ""
        plant = {"name": f"Virtual plant ({spec.name})", "timezone": TIMEZONE, "simulated": True}
        assume = {
            "batch_m3": round(spec.dry_batch_m3, -1),
            "airflow_nm3_h": round(spec.control.strip_air * spec.full_airflow_nm3_h, -2),
            "kla_o2_per_h": spec.design_kla_o2_per_h,
            "feed_min": table.feed_min,
            "settle_min": table.settle_min + table.wait_min,
        }
        if spec.instruments.gas_probe:
            assume["gas_depth_m"] = spec.instruments.gas_depth_m
        longest_min = table.longest_cycle_min if spec.control.free else table.cycle_min
        plan: dict[str, object] = {
            "settle_min": table.settle_min,
            "aeration_min": [spec.control.shortest_aeration_min, longest_min],
            "wait_min": [min(table.shortest_wait_min, table.wait_min), table.wait_min],
            "feed_min": [table.shortest_feed_min, table.feed_min],
            "feed_shift_min": table.feed_shift_min,
        }
        if spec.control.free:
            plan["anoxic_min"] = [0, spec.control.longest_anoxic_min]
        if own_settings and spec.control.told:
            plan["own_ammonium_mg_l"] = spec.control.ammonium_mg_l
            plan["own_anoxic_min"] = spec.control.shortest_anoxic_min
            plan["own_nitrate_mg_l"] = round(spec.control.nitrate_mg_l, 1)
        phases = {phase: [phase] for phase in PHASES if phase not in table.uncoded}
        pressure_m_h = spec.control.selection_pressure_m_h
        selection = {
            "target_mlss_g_l": spec.control.mlss_g_l,
            "wasting_depth_m": round(spec.wasting_depth_m, 3),
        }
        tables = [
            toml_table("[plant]", plant),
            *([toml_table("[[sources]]", source)] if source else []),
        ]
        for name, reactor in self.reactors.items():
            size = {"name": name, "volume_m3": spec.volume_m3, "depth_m": spec.depth_m}
            tags = {
                signal: prefix + tag
                for signal, tag in zip(reactor.signals, reactor.tags, strict=True)
                if signals == "all" or signal in SIX_SIGNALS
            }
            dip = reactor.dip() if spec.instruments.bed_dipped else {}
            sample = reactor.commissioning
            sludge = {
                "mlss_g_l": sample.mlss_g_l,
                "selection_pressure_m_h": pressure_m_h,
                "sieves_um": sample.sieves_um,
                "mass_fractions": [round(g_l / sum(sample.g_l), 3) for g_l in sample.g_l],
            }
            if probe_depth:
                sludge["probe_depth_m"] = round(spec.instruments.probe_depth_m, 1)
            tables += [
                toml_table("[[reactors]]", size),
                toml_table("[reactors.signals]", tags),
                *[toml_table("[reactors.phases]", phases)] * bool(table.uncoded),
                toml_table("[reactors.assume]", assume | dip),
                *[toml_table("[reactors.stripping]", {"fixed_min": table.strip_min})]
                * own_settings,
                *[toml_table("[reactors.plan]", plan)] * planned,
                toml_table("[reactors.sludge]", sludge),
                toml_table("[reactors.selection]", selection),
            ]
        return "\n".join(tables)


def toml_table(heading: str, values: Mapping[str, object]) -> str:
    # For these values JSON is also TOML.
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in values.items()]
    return "\n".join([heading, *lines, ""])

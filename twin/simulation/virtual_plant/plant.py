"""A whole virtual plant, and the configuration with which a twin would be put on it."""

import json
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

from connectors.errors import InputError
from connectors.samples import SampleBlock
from twin.config import Config
from twin.config.loading import check_tables
from twin.simulation.virtual_plant.faults import InjectedFault
from twin.simulation.virtual_plant.inflow import MeasuredInflow
from twin.simulation.virtual_plant.reactor import VirtualReactor
from twin.simulation.virtual_plant.schedule import Schedule
from twin.simulation.virtual_plant.spec import PlantSpec
from twin.simulation.virtual_plant.weather import Weather

NAMESPACE = "urn:nereda-twin:virtual-plant"
# What goes before a tag such as "R1.ammonium", by the kind of source.
TAG_PREFIX = {"opcua": f"nsu={NAMESPACE};s=", "mqtt": "virtual-plant/"}
SIX_SIGNALS = ("ammonium", "nitrate", "oxygen", "turbidity", "n2o_offgas", "phase")
TIMEZONE = "Europe/Amsterdam"
Source = Mapping[str, str | int]  # one `[[sources]]` table


def retagged(block: SampleBlock, kind: str) -> SampleBlock:
    """The block as a source of this kind would deliver it."""
    return replace(block, tags=tuple(TAG_PREFIX[kind] + tag for tag in block.tags))


class VirtualPlant:
    """Reactors that share weather and a buffer, and can each be run on their own.

    The first reactor starts to feed at `start_s`; the others follow within a cycle.
    """

    def __init__(
        self,
        spec: PlantSpec,
        *,
        seed: int,
        start_s: float,
        faults: Sequence[InjectedFault] = (),
        inflow: MeasuredInflow | None = None,
        told: PlantSpec | None = None,
        every_nth_day: int = 1,
    ) -> None:
        """The twin's configuration describes the plant that is `told`, by default the true one."""
        if seed < 0 or not 0 < start_s < 1e10:
            raise InputError("give a seed of 0 or more, and a start between 1970 and 2280")
        self.spec, self._told = spec, told or spec
        weather = Weather(spec, seed, inflow, stride=(start_s, every_nth_day))
        schedule = Schedule(spec, weather, float(round(start_s)))
        self.reactors = {
            name: VirtualReactor(spec, index, seed, weather, schedule)
            for index, name in enumerate(spec.reactors)
        }
        for fault in faults:
            if fault.reactor not in self.reactors:
                known = ", ".join(self.reactors)
                raise InputError(f"there is no reactor {fault.reactor!r}; use one of: {known}")
            self.reactors[fault.reactor].faults.append(fault)

    def run_until(self, time_s: float) -> SampleBlock:
        """All reactors at their own settings until each has reached that time, in time order.

        A reactor stops only where stripping starts or a cycle ends, so most run past it.
        """
        blocks = []
        for reactor in self.reactors.values():
            while reactor.time_s < time_s:
                run = reactor.finish_cycle if reactor.at_stripping else reactor.run_to_stripping
                blocks.append(run())
        return SampleBlock.join(blocks).sorted()

    def twin_config(
        self,
        *,
        signals: Literal["all", "six"] = "all",
        source: Source | None = None,
        planned: bool = False,
        probe_depth: bool = False,
    ) -> Config:
        """`twin_toml`, loaded."""
        tables = tomllib.loads(
            self.twin_toml(signals=signals, source=source, planned=planned, probe_depth=probe_depth)
        )
        return check_tables(tables, Config, origin="the virtual plant's configuration")

    def twin_toml(
        self,
        *,
        signals: Literal["all", "six"] = "all",
        source: Source | None = None,
        planned: bool = False,
        probe_depth: bool = False,
    ) -> str:
        """What a commissioning engineer would know: drawings, settings, a sieve analysis, a dip."""
        spec, table = self._told, self._told.timetable
        prefix = TAG_PREFIX[str(source["kind"])] if source else ""
        plant = {"name": f"Virtual plant ({spec.name})", "timezone": TIMEZONE, "simulated": True}
        assume = {
            "batch_m3": round(spec.sewage.exchange_ratio * spec.volume_m3, -1),
            "airflow_nm3_h": round(spec.control.strip_air * spec.full_airflow_nm3_h, -2),
            "kla_o2_per_h": spec.design_kla_o2_per_h,
            "feed_min": table.feed_min,
            "settle_min": table.settle_min + table.wait_min,
        }
        if spec.instruments.gas_probe:
            assume["gas_depth_m"] = spec.instruments.gas_depth_m
        plan = {
            "settle_min": table.settle_min,
            "aeration_min": [spec.control.shortest_aeration_min, table.cycle_min],
            "wait_min": [min(table.shortest_wait_min, table.wait_min), table.wait_min],
            "feed_min": [table.shortest_feed_min, table.feed_min],
            "feed_shift_min": table.feed_shift_min,
            "own_ammonium_mg_l": spec.control.ammonium_mg_l,
            "own_anoxic_min": spec.control.shortest_anoxic_min,
            "own_nitrate_mg_l": round(spec.control.nitrate_mg_l, 1),
        }
        pressure_m_h = spec.control.selection_pressure_m_h
        selection = {
            "target_mlss_g_l": spec.control.mlss_g_l,
            "wasting_depth_m": round(pressure_m_h * table.settle_min / 60, 1),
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
                toml_table("[reactors.assume]", assume | dip),
                toml_table("[reactors.stripping]", {"fixed_min": table.strip_min}),
                *[toml_table("[reactors.plan]", plan)] * planned,
                toml_table("[reactors.sludge]", sludge),
                toml_table("[reactors.selection]", selection),
            ]
        return "\n".join(tables)


def toml_table(heading: str, values: Mapping[str, object]) -> str:
    # For these values JSON is also TOML.
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in values.items()]
    return "\n".join([heading, *lines, ""])

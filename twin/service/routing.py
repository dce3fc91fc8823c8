"""Which source reads which tag."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from connectors.errors import InputError
from connectors.live import Source, Wanted
from twin.config import Config, ReactorConfig
from twin.config.root import SourceSettings
from twin.config.signals import PHASE
from twin.config.tags import SignalTag

Mapped = TypeVar("Mapped", bound=SignalTag)


@dataclass(frozen=True, slots=True)
class Use:
    """One place in the configuration that names a tag."""

    reactor: str
    signal: str  # a signal, or a place in a phase's condition if `is_flag`
    is_flag: bool
    tag: str

    @property
    def is_measurement(self) -> bool:
        """Whether it is a quantity, and not a state."""
        return not self.is_flag and self.signal not in (PHASE, "maintenance")


@dataclass(slots=True)
class Route:
    """One source and what is read from it."""

    settings: SourceSettings
    uses: list[Use] = field(default_factory=list)
    renamed: dict[str, str] = field(default_factory=dict)  # tags that another source has too

    @property
    def reactors(self) -> list[str]:
        """Those that read from it."""
        return list(dict.fromkeys(use.reactor for use in self.uses))

    def connect(
        self, identity: str = "", resume_from_s: Mapping[str, float] | None = None
    ) -> Source:
        """The source, not yet running. `resume_from_s` is by reactor."""
        resumed = sorted((resume_from_s or {}).items(), key=lambda pair: -pair[1])
        wanted = Wanted(
            tags=frozenset(use.tag for use in self.uses),
            words=frozenset(use.tag for use in self.uses if use.is_flag or use.signal == PHASE),
            measured=frozenset(use.tag for use in self.uses if use.is_measurement),
            groups={use.tag: use.reactor for use in reversed(self.uses)},
            resume_from_s={
                use.tag: time_s
                for name, time_s in resumed
                for use in self.uses
                if use.reactor == name
            },
            identity=identity,
        )
        # Each client library takes a second to import, so only the one in use is.
        if self.settings.kind == "opcua":
            from connectors.opcua.source import OpcUaSource

            return OpcUaSource(self.settings, wanted)
        from connectors.mqtt.source import MqttSource

        return MqttSource(self.settings, wanted)


def is_simulated(config: Config) -> bool:
    """Whether the plant's time is that of its data. Otherwise it is this machine's."""
    return config.service.speed > 1 or {source.simulated for source in config.sources} == {True}


def route(config: Config, origin: str) -> tuple[list[Route], Config]:
    """The sources in use, and the configuration with each tag made unique across them.

    Two controllers of one make often have the same node ids, while the engine knows only tags.
    """
    declared = {"simulated": True} if is_simulated(config) else {}
    routes = {s.label: Route(s.model_copy(update=declared)) for s in config.sources}
    if len(routes) < len(config.sources):
        raise InputError(f"{origin}: sources: two have the same name; give each its own `name`")
    chosen: dict[Use, Route] = {}
    for number, reactor in enumerate(config.reactors, start=1):
        for table, tags in (("signals", reactor.signals), ("phase_flags", reactor.switches)):
            for name, mapped in tags.items():
                place = f"{origin}: reactors[{number}].{table}.{name}"
                use = Use(reactor.name, name, table == "phase_flags", mapped.tag)
                chosen[use] = _choose(mapped, routes, place)
                chosen[use].uses.append(use)
    readers = Counter(tag for r in routes.values() for tag in {use.tag for use in r.uses})
    for use, source in chosen.items():
        if readers[use.tag] > 1:
            source.renamed[use.tag] = f"{source.settings.label}|{use.tag}"
    reactors = tuple(_with_unique_tags(reactor, chosen) for reactor in config.reactors)
    return [r for r in routes.values() if r.uses], config.model_copy(update={"reactors": reactors})


def _choose(mapped: SignalTag, routes: Mapping[str, Route], place: str) -> Route:
    if mapped.source is not None and mapped.source not in routes:
        raise InputError(
            f"{place}: no source is named {mapped.source!r}; use one of: {', '.join(routes)}"
        )
    allowed = [r for name, r in routes.items() if mapped.source in (None, name)]
    able = [r for r in allowed if r.settings.tag_problem(mapped.tag) is None]
    if not able:
        raise InputError(f"{place}: {mapped.tag!r}: {allowed[0].settings.tag_problem(mapped.tag)}")
    able = [r for r in able if r.settings.kind == "opcua"] or able  # a node id is a topic too
    if len(able) > 1:
        raise InputError(
            f"{place}: {' and '.join(r.settings.label for r in able)} could each carry this tag; "
            'name the sources and write { tag = "...", source = "NAME" }'
        )
    return able[0]


def _with_unique_tags(reactor: ReactorConfig, chosen: Mapping[Use, Route]) -> ReactorConfig:
    def unique(tags: Mapping[str, Mapped], *, is_flag: bool) -> dict[str, Mapped]:
        result = dict(tags)
        for name, mapped in tags.items():
            renamed = chosen[Use(reactor.name, name, is_flag, mapped.tag)].renamed
            if mapped.tag in renamed:
                result[name] = mapped.model_copy(update={"tag": renamed[mapped.tag]})
        return result

    signals = unique(reactor.signals, is_flag=False)
    switches = unique(reactor.switches, is_flag=True)
    flags = {phase: c.with_switches(phase, switches) for phase, c in reactor.phase_flags.items()}
    return reactor.model_copy(update={"signals": signals, "phase_flags": flags})

"""What a replay had learned when its history ended, for another run to start from."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from connectors.errors import InputError
from twin.config import Config, ReactorConfig
from twin.engine.reconfiguring import misfits, with_tags_of
from twin.lab import LabResult
from twin.lab.findings import Finding, stated_experience
from twin.packing import pack, unpack
from twin.store.store import REPLAY_NAME, Store

_DOCUMENT = "learned"


def save_learned(store: Store, checkpoints: Mapping[str, bytes]) -> None:
    """Keep these reactors' checkpoints."""
    arrays = [(name, np.frombuffer(saved, np.uint8)) for name, saved in checkpoints.items()]
    store.save_document(_DOCUMENT, arrays)


def saved_learned(store: Store) -> dict[str, bytes]:
    """What `save_learned` kept."""
    return {name: saved.tobytes() for name, saved in store.document(_DOCUMENT) or ()}


@dataclass(frozen=True, slots=True, kw_only=True)
class Inheritance:
    """The estimates rest on lab results and findings too, so those come with the checkpoints."""

    folder: Path
    identity: str  # the same for the same replay
    checkpoints: dict[str, bytes]  # by the reactors' present names
    lab: list[LabResult]
    findings: list[Finding]
    notices: list[str]

    @classmethod
    def read(cls, folder: Path, config: Config, *, renamed_tags: bool = False) -> Self:
        """From a replay's results. InputError if they were learned of something else."""
        place = f"--learned {folder}"
        if not (folder / REPLAY_NAME).is_file():
            raise InputError(f"{place}: holds no {REPLAY_NAME}; give the --out folder of a replay")
        with Store(folder / REPLAY_NAME, create=False) as store:
            if not (saved := saved_learned(store)):
                raise InputError(f"{place}: does not hold what was learned; replay again")
            if (earlier := store.config()).plant.simulated != config.plant.simulated:
                raise InputError(
                    f"{place}: simulated and real data would be mixed; give a replay of this plant"
                )
            names = {
                r.name: was
                for r in config.reactors
                for was in (r.name, r.former_name)
                if was is not None and was in saved
            }
            lab = [
                LabResult.from_dict(fields | {"reactor": name})
                for name, was in names.items()
                for fields in store.lab.all(was)
            ]
            findings = [
                replace(finding, reactor=name)
                for name, was in names.items()
                for finding in store.findings.all(was)
            ]
        if not names:
            raise InputError(
                f"{place}: it knows only {', '.join(saved)}; give a reactor that name, or give it "
                "as its former_name"
            )
        return cls(
            folder=folder,
            identity=hashlib.sha256(b"".join(saved.values())).hexdigest(),
            checkpoints={
                name: _fitted(saved[was], config.reactor(name), place, renamed_tags=renamed_tags)
                for name, was in names.items()
            },
            lab=lab,
            findings=findings,
            notices=[
                f"{r.name}: the replay in {folder} does not know this reactor, so nothing is taken "
                "over for it."
                for r in config.reactors
                if r.name not in names
            ]
            + _lost_experience(earlier, config, names),
        )


def _lost_experience(earlier: Config, config: Config, names: Mapping[str, str]) -> list[str]:
    """A statement counts while it stands in the configuration, so that it can be withdrawn."""
    before, now = stated_experience(earlier), stated_experience(config)
    return [
        f"{name}: the replay had a statement of experience ({each.in_words()}) that this "
        "configuration lacks, so it no longer counts. To keep it, copy its [[reactors.experience]]."
        for name, was in names.items()
        for each in before
        if each.reactor == was
        and not any(s.reactor == name and s.from_s <= each.from_s < s.to_s for s in now)
    ]


def _fitted(checkpoint: bytes, reactor: ReactorConfig, place: str, *, renamed_tags: bool) -> bytes:
    state = unpack(checkpoint)
    same_instruments = with_tags_of(reactor, state["basis"])
    if causes := misfits(reactor, same_instruments if renamed_tags else state["basis"]):
        remedy = "replay with this configuration, or leave out --learned"
        if not misfits(reactor, same_instruments):
            remedy = f"add --renamed-tags if the instruments are the same, or else {remedy}"
        raise InputError(
            f"{place}: what was learned does not fit {reactor.name}, because "
            f"{', and '.join(causes)}; {remedy}"
        )
    return pack(state | {"basis": same_instruments})

"""The service's progress, health and lab files, and the demo's diary."""

from collections.abc import Mapping

import numpy as np

from connectors.samples import SampleBlock
from twin.config import ReactorConfig
from twin.store.migrations import results
from twin.store.migrations.blobs import Tree
from twin.store.migrations.results import Reactors
from twin.store.queues import pack_block


def progress(state: Tree, reactors: Reactors) -> Tree:
    """How far the service has come, for each reactor."""
    followers = (
        state["reactors"] if "reactors" in state else _shared_out(state["ordering"], reactors)
    )
    for follower in followers.values():
        _without_clocks(follower)
        issued = follower["issued"]
        issued["standing"] = [results.advice(fields) for fields in issued["standing"]]
    parts = ("signals_s", "profiles_s", "ended_s", "revisions")
    exporter = {part: state["exporter"].get(part, {}) for part in parts}
    return {"entry_id": state["entry_id"], "reactors": followers, "exporter": exporter}


def health(state: Tree) -> Tree:
    """The last heartbeat."""
    sources = [{"public_name": s["kind"], "reached_s": None} | s for s in state["sources"]]
    return {"data_troubles": []} | state | {"sources": sources}


def lab_files(files: Tree, stored: Mapping[tuple[object, ...], Tree]) -> Tree:
    """Only a file's keys were kept. A row replaced all else, so it gave what is `stored`."""
    return {
        path: {
            "signature": file["signature"],
            "records": [[*key, stored[key]] for key in map(tuple, file["keys"]) if key in stored],
        }
        for path, file in files.items()
    }


def diary(entries: Tree) -> Tree:
    """In format 1 the only order to the demo's plant was a stripping time."""
    return {
        stop: [orders if isinstance(orders, dict) else {"strip_min": orders}, pressure_m_h]
        for stop, (orders, pressure_m_h) in entries.items()
    }


def _without_clocks(follower: Tree) -> None:
    """Samples that waited for a verdict on their clock now wait for the front, as they came."""
    old = follower["ordering"]
    held = [row for clock in old["sources"].values() for row in clock["held"]]
    front = {key: old["clock"][key] for key in ("newest_s", "moved_s")}
    front["beyond"] = [*old["clock"]["doubted"], *held, *old["present"]]
    follower["ordering"] = {"front": front} | {key: old[key] for key in ("watermark_s", "fronts")}


def _shared_out(plant: Tree, reactors: Reactors) -> Tree:
    """In format 1 all reactors shared one ordering. The first takes over the plant's counts."""
    followers = {name: _follower(plant, reactor) for name, reactor in reactors.items()}
    for first in list(followers.values())[:1]:
        first["losses"]["counts"] = plant["counts"] | {"doubted": plant["clock"]["discarded"]}
    return followers


def _follower(plant: Tree, reactor: ReactorConfig) -> Tree:
    tags, clock, reached_s = {m.tag for m in reactor.tags}, plant["clock"], plant["watermark_s"]

    def is_own(tag: str) -> bool:
        """The service puts its source before a tag that two sources have."""
        return tag in tags or tag.partition("|")[2] in tags

    return {
        "tags": sorted(tags),
        "ordering": {
            "clock": {
                "newest_s": clock["newest_s"],
                "moved_s": clock["moved_s"],
                "doubted": [row for row in clock["doubted"] if is_own(row[0])],
            },
            "sources": {},
            "watermark_s": reached_s,
            "fronts": plant["fronts"],
            "present": [],
        },
        "losses": {"counts": {}, "source_of": {}, "seen": []},
        "issued": {"until_s": reached_s, "standing": []},
        "reached_s": reached_s,
        "waiting": np.frombuffer(pack_block(SampleBlock.join([])), np.uint8),
        "late": [],
        "latest": {tag: [s, None] for tag, s in plant["newest_s"].items() if is_own(tag)},
        "unused": {},
        "resets_s": [],
    }

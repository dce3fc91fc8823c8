"""`run --learned`: a replay's learning waits in the store until each reactor's first samples."""

import logging

from connectors.errors import InputError
from twin.config import Config
from twin.engine import PlantEngine
from twin.lab.findings import key_of
from twin.service.progress import CHECKPOINT
from twin.store import Store
from twin.store.learned import Inheritance, save_learned, saved_learned

log = logging.getLogger(__name__)

_TAKEN = "learned_from"


def inherit(store: Store, config: Config, learned: Inheritance) -> None:
    """InputError if the store has learning of its own, which nobody has asked to forget."""
    resets = [r for r in store.requests.waiting() if r.reactor in learned.checkpoints]
    asked = {request.reactor for request in resets}
    names = set(learned.checkpoints)
    if store.document(_TAKEN) == learned.identity:  # as when the service is only restarted
        log.info("This store has already started from %s, and goes on", learned.folder)
        names = asked
    if kept := sorted((names - asked) & _have_learned(store, config)):
        raise InputError(
            f"--learned {learned.folder}: {store.path} has its own learning of {', '.join(kept)}; "
            "leave out --learned to keep that, give --data another folder, or first run "
            "reset-learning to have it replaced"
        )
    with store.transaction():
        save_learned(store, saved_learned(store) | {n: learned.checkpoints[n] for n in names})
        store.save_document(_TAKEN, learned.identity)
        store.requests.done(resets)
        for name in sorted(names):
            _add_what_is_missing(store, learned, name)
            details = {"reason": f"It starts from the replay in {learned.folder}."}
            store.audit.add(store.now_s(), "twin", "learning-taken-over", name, details)
            log.info("%s: starts from what the replay in %s had learned", name, learned.folder)
    for notice in learned.notices:
        log.warning("%s", notice)


def _have_learned(store: Store, config: Config) -> set[str]:
    if (checkpoint := store.read_bytes(CHECKPOINT)) is None:
        return set()
    engine = PlantEngine.restore(config, checkpoint)
    return {r.name for r in config.reactors if engine.reactor(r.name).has_learned}


def _add_what_is_missing(store: Store, learned: Inheritance, reactor: str) -> None:
    """What people have entered or corrected in this store stays as it is."""
    sampled_s = {fields["sampled_s"] for fields in store.lab.all(reactor)}
    found = set(map(key_of, store.findings.all(reactor)))
    store.lab.put(
        r.to_dict() for r in learned.lab if r.reactor == reactor and r.sampled_s not in sampled_s
    )
    store.findings.put(
        f for f in learned.findings if f.reactor == reactor and key_of(f) not in found
    )

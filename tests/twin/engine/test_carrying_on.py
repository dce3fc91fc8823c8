"""Work that is taken over from an earlier moment saves time, and changes no result."""

from dataclasses import replace

import numpy as np
import pytest

from soft_sensors.nitrogen import hindcast
from tests.twin.batches import cycles, plant, replayed
from tests.twin.planned import planned
from twin.engine import memory
from twin.packing import plain, unpack
from twin.replay import segment


def late_nitrate(signal, minute, value):
    """A fault that shows only afterwards, and so changes a spell that was already followed."""
    return 30.0 if signal == "nitrate" and minute % 360 in (278, 279) else value


@pytest.fixture
def spells_followed(monkeypatch):
    periods = []
    for name in ("_stand", "_aerate"):

        def counted(past, spell, follow=getattr(hindcast, name)):  # noqa: B008
            periods.append(spell.period)
            return follow(past, spell)

        monkeypatch.setattr(hindcast, name, counted)
    return periods


@pytest.mark.parametrize("case", ["plain", "revised", "planned"])
def test_a_hindcast_that_is_carried_on_equals_one_from_the_start(
    case, monkeypatch, spells_followed
):
    config, block = plant(), cycles(4, alter=late_nitrate if case == "revised" else None)
    if case == "planned":
        config, block = planned().config, planned().block
    spells_followed.clear()
    carried, with_carrying = replayed(config, block), len(spells_followed)

    def afresh(*given, known, follow=memory.hindcast_nitrogen, **options):
        return follow(*given, **options)

    monkeypatch.setattr(memory, "hindcast_nitrogen", afresh)
    assert replayed(config, block) == carried
    assert with_carrying < len(spells_followed) - with_carrying


def test_an_engine_that_was_kept_warm_goes_on_as_a_restored_one():
    block = cycles(4)
    early = block.time_s < np.median(block.time_s)
    first = segment.Segment(
        config=plant(),
        lab=[],
        checkpoint=None,
        block=block.take(early),
        until_s=float(block.time_s[early][-1]),
        stored=True,
        fixed_min=(),
    )
    checkpoint, engine = segment.run_segment(first).checkpoint, segment._paused[-1].engine
    rest = replace(first, checkpoint=checkpoint, block=block.take(~early), until_s=None)
    assert segment._engine_for(replace(rest, config=plant(depth_m=6)), tolerant=True) is not engine
    warm = segment.run_segment(rest)
    assert engine not in [paused.engine for paused in segment._paused]
    restored = segment.run_segment(rest)
    assert [cycle.values for cycle in warm.cycles] == [cycle.values for cycle in restored.cycles]
    for start_s, packed in warm.details.items():
        assert plain(unpack(packed), 12) == plain(unpack(restored.details[start_s]), 12)

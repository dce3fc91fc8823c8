from dataclasses import replace

import numpy as np

from tests.twin.batches import cycles, plant
from twin.packing import plain, unpack
from twin.replay import segment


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
    assert segment._engine_for(replace(rest, config=plant(depth_m=6))) is not engine
    warm = segment.run_segment(rest)
    assert engine not in [paused.engine for paused in segment._paused]
    restored = segment.run_segment(rest)
    assert [cycle.values for cycle in warm.cycles] == [cycle.values for cycle in restored.cycles]
    for start_s, packed in warm.details.items():
        assert plain(unpack(packed), 12) == plain(unpack(restored.details[start_s]), 12)

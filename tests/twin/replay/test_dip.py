import pytest

from tests.twin.batches import plant as invented
from twin.engine.nitrogen.bed import dip_warnings
from twin.service.check import check


def dipped(heights_m):
    return invented(assume={"bed_height_m": heights_m})


@pytest.mark.parametrize("heights_m", [None, [1.7, 1.7], [2.5, 2.1], [3.2, 3.5]])
def test_a_bed_that_the_sludge_can_form_is_taken_as_it_is(heights_m):
    assert dip_warnings(dipped(heights_m).reactors[0]) == []


@pytest.mark.parametrize("heights_m", [[0.25, 0.21], [5, 1.5]])
def test_check_questions_a_bed_that_it_cannot(heights_m):
    lines = []
    check(dipped(heights_m), "plant.toml", 0.0, lines.append)
    assert "R1: check assume.bed_height_m and sludge.mlss_g_l" in "\n".join(lines)


def test_so_does_a_replay(replay, plant, no_report):
    config = plant()
    reactor = config.reactors[0]
    assume = reactor.assume.model_copy(update={"bed_height_m": (0.25, 0.21)})
    reactors = (reactor.model_copy(update={"assume": assume}),)
    outcome = replay(config.model_copy(update={"reactors": reactors}))
    assert sum("a bed of 0.25 and 0.21 m" in warning for warning in outcome.warnings) == 1

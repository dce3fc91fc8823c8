import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.optimize import nnls

from soft_sensors.models.morphology.automaton import detach, spread
from soft_sensors.models.morphology.shape import circularity, envelope, perimeter

X, Y = np.indices((121, 121)) - 60.0


@pytest.mark.parametrize("radius", [10, 25, 50])
def test_a_pixel_disc_scores_near_one(radius):
    # 5 %: the area of a pixel disc itself wanders by 1 to 2 %, and the perimeter counts twice.
    assert circularity(np.hypot(X - 0.3, Y + 0.2) <= radius) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("degrees", [0, 10, 22.5, 45])
def test_a_square_has_its_perimeter_at_any_angle(degrees):
    # Four directions err by at most 5.2 % on a straight edge, plus a little at the corners.
    turned = (X + 1j * Y) * np.exp(1j * math.radians(degrees))
    square = np.maximum(abs(turned.real), abs(turned.imag)) < 30.5
    assert perimeter(square) == pytest.approx(4 * 61, rel=0.06)


def test_pores_cost_area_but_add_no_outline():
    disc = np.hypot(X, Y) <= 40
    ring = disc & (np.hypot(X, Y) > 20)
    assert circularity(ring) == pytest.approx(0.75 * circularity(disc), rel=0.01)


@given(st.lists(st.tuples(st.integers(0, 19), st.integers(0, 19)), min_size=1, max_size=30))
def test_envelope_is_the_smallest_circle(points):
    # A circle is the smallest if it holds all points and its centre lies among those it touches.
    cells = np.zeros((20, 20), dtype=bool)
    cells[tuple(np.transpose(points))] = True
    x, y, radius = envelope(cells)
    offsets = np.array(points) - (x, y)
    slack = radius - 0.5 - np.hypot(*offsets.T)
    assert slack.min() > -1e-6
    touching = offsets[slack < 1e-6]
    assert nnls(np.vstack([touching.T, np.ones(len(touching))]), [0, 0, 1])[1] < 1e-6


def test_spreading_conserves_biomass_and_keeps_it_in_one_piece():
    biomass = np.where(np.hypot(X, Y) <= 8, 2.5, 0.0)
    after = spread(biomass, critical=1.0, final_radius=50, rng=np.random.default_rng(1))
    assert set(np.unique(after)) == {0, 0.625}
    assert after.sum() == biomass.sum()
    assert biomass.max() == 2.5
    assert ndimage.label(after, np.ones((3, 3)))[1] == 1


def test_a_lone_cell_divides_into_each_of_its_eight_neighbours_alike():
    biomass, rng = np.pad([[1.0]], 1), np.random.default_rng(2)
    total = sum(spread(biomass, critical=1.0, final_radius=9, rng=rng) for _ in range(800))
    assert total[1, 1] == 400
    np.testing.assert_allclose(2 * np.delete(total, 4), 100, atol=35)  # 3.7 standard deviations


def test_a_torn_cell_takes_the_finger_beyond_it():
    torn = np.array([[True, False, True, False, False]])
    assert detach(np.ones((1, 5)), torn, (0, 0)).tolist() == [[1, 1, 0, 0, 0]]

import math
import random

import pytest

from connectors.samples import Sample
from tests.twin.service.rig import small_config
from twin.packing import pack, unpack
from twin.service.ordering import Ordering, Supply

CONFIG = small_config()
TODAY_S = 1.8e9
OLD_S = 1.51e9  # November 2017


class Bench:
    """An `Ordering` on a pretend clock, noting which samples the engine would use."""

    def __init__(self):
        self.ordering = Ordering(CONFIG, CONFIG.reactors[0])
        self.wall_s, self.supply = TODAY_S, Supply.WHOLE
        self.pushed = []

    @property
    def used(self):
        return sorted((row for row in self.pushed if row[2] <= self.ordering.complete_s), key=str)

    def send(self, *rows):
        samples = [Sample(tag, at_s, value) for tag, value, at_s in rows]
        self._take(self.ordering.admit(samples, self.wall_s))

    def _take(self, samples):
        self.pushed += [
            (s.tag, s.value, s.time_s) for s in samples if s.time_s > self.ordering.complete_s
        ]

    def wait(self, seconds):
        for _ in range(round(seconds * 4)):
            self.wall_s += 0.25
            self.ordering.advance(self.wall_s, self.supply)

    def restart(self):
        state, self.ordering = (
            unpack(pack(self.ordering.state())),
            Ordering(CONFIG, CONFIG.reactors[0]),
        )
        self.ordering.restore(state)


@pytest.fixture
def bench():
    return Bench()


def series(first, last, tags="ab", start_s=OLD_S):
    return [(tag, float(n), start_s + 20 * n) for n in range(first, last) for tag in tags]


def test_old_data_in_pieces_with_long_pauses_is_all_used(bench):
    for piece in range(5):
        bench.send(*series(100 * piece, 100 * piece + 100))
        bench.wait(3)
        assert bench.used == sorted(series(0, 100 * piece + 100), key=str)
        bench.wait(600)
        bench.restart()
    assert bench.ordering.front.now_s(bench.wall_s) == OLD_S + 20 * 499 + 603


def test_a_burst_sent_tag_by_tag_or_shuffled_is_all_used():
    by_tag = sorted(series(0, 3000, "abc"))
    for rows in (by_tag, random.Random(1).sample(by_tag, len(by_tag))):
        bench = Bench()
        for at in range(0, len(rows), 100):
            bench.send(*rows[at : at + 100])
            bench.wait(0.25)
        bench.wait(3)
        assert bench.used == sorted(rows, key=str)


def test_live_data_waits_only_for_the_reorder_window(bench):
    for second in range(120):
        bench.send(("a", float(second), bench.wall_s), ("b", 1.0, bench.wall_s - 1.5))
        bench.wait(1)
    assert bench.wall_s - bench.ordering.complete_s == 2
    assert len(bench.pushed) == 240


def test_an_endless_burst_is_not_held_for_ever(bench):
    for piece in range(60):
        bench.send(*series(10 * piece, 10 * piece + 10))
        bench.wait(1)
    assert bench.ordering.complete_s == OLD_S + 20 * 309


@pytest.mark.parametrize("start_s", [OLD_S, TODAY_S - 18 * 3600])
def test_placeholders_stamped_now_do_not_make_older_data_late(bench, start_s):
    for piece in range(3):
        for _ in range(2):  # as after a restart of the server, and again to keep it alive
            bench.send(*[(tag, -1.0, bench.wall_s) for tag in "abc"])
            bench.wait(30)
        bench.send(*series(100 * piece, 100 * piece + 100, start_s=start_s))
        bench.wait(3)
    assert bench.used == sorted(series(0, 300, start_s=start_s), key=str)


@pytest.mark.parametrize("stray_s", [OLD_S + 6 * 3600, TODAY_S, 4e9])
def test_one_stray_stamp_does_not_move_the_clock(bench, stray_s):
    bench.send(*series(0, 100), ("a", 7.0, stray_s))
    bench.wait(700)
    bench.send(*series(100, 200))
    bench.wait(3)
    assert bench.used == sorted(series(0, 200), key=str)
    assert bench.ordering.front.replaced == (stray_s == TODAY_S)  # the others wait for their time


def test_a_real_leap_is_followed_from_its_first_sample(bench):
    rows = series(0, 50) + series(0, 50, start_s=OLD_S + 70 * 86_400)
    for row in rows:
        bench.send(row)
        bench.wait(0.25)
    bench.wait(3)
    assert bench.used == sorted(rows, key=str)


def test_a_value_that_has_stood_for_years_opens_no_cycle_back_then(bench):
    bench.send(("c", 1.0, OLD_S), *series(0, 3, start_s=TODAY_S - 60))
    bench.wait(3)
    assert bench.used == sorted(series(0, 3, start_s=TODAY_S - 60), key=str)


def test_silence_moves_the_watermark_without_new_data(bench):
    bench.send(*series(0, 10))
    bench.wait(15 * 60)
    assert bench.ordering.complete_s == OLD_S + 180
    bench.wait(60)
    assert bench.ordering.complete_s == OLD_S + 180 + 16 * 60 - 2


def test_a_refill_after_an_outage_is_not_late(bench):
    bench.send(*series(0, 10))
    bench.wait(3)
    bench.supply = Supply.NONE
    bench.wait(7200)
    bench.supply = Supply.REFILLING
    bench.send(*series(369, 370))
    bench.wait(200)
    bench.send(*series(10, 369))
    bench.supply = Supply.WHOLE
    bench.wait(3)
    assert bench.used == sorted(series(0, 370), key=str)


def test_a_source_that_stays_down_holds_the_others_for_two_minutes_only(bench):
    bench.supply, lags_s = Supply.PARTIAL, []
    for second in range(130):
        bench.send(("a", float(second), bench.wall_s))
        bench.wait(1)
        lags_s.append(bench.wall_s - bench.ordering.complete_s)
    assert (lags_s[110], lags_s[-1]) == (math.inf, 2)


def test_a_flapping_source_does_not_hold_the_others_for_ever(bench):
    for turn in range(160):
        bench.supply = (Supply.PARTIAL, Supply.REFILLING)[turn % 2]
        bench.send(("a", float(turn), bench.wall_s))
        bench.wait(5)
    assert bench.wall_s - bench.ordering.complete_s == 5


def test_setting_this_machines_clock_back_stops_nothing(bench):
    bench.send(*series(0, 10))
    bench.wall_s -= 3600
    bench.send(*series(10, 20))
    bench.wait(3)
    assert bench.used == sorted(series(0, 20), key=str)


def test_a_reactor_whose_values_never_change_is_followed_in_the_end(bench):
    for _ in range(510):
        bench.send(("a", 0.0, bench.wall_s))
        bench.wait(1)
    assert len(bench.used) == 509

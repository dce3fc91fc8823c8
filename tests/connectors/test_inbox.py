import asyncio
import itertools
import time
from dataclasses import replace

import pytest

from connectors import clock
from connectors import inbox as inbox_module
from connectors.clock import HOST_CLOCK, HostClock
from connectors.inbox import Inbox, Reading
from connectors.samples import Quality, Sample
from connectors.source_settings import CommonSourceSettings
from tests.connectors.running import NOVEMBER_2017_S as OLD_S
from tests.connectors.running import wanted

DAY_S = 86_400
YEAR_2000_S, YEAR_2012_S = 946_684_800.0, 1_325_376_000.0


def intake_with(stamps=(), **keys):
    intake = Inbox("plc", "test", CommonSourceSettings(**keys), wanted("a", "b"))
    for stamp_s in stamps:
        intake.change(Reading("a", 1, stamp_s))
    return intake


def flushed(intake):
    samples = []

    async def deliver(batch):
        samples.extend(batch)

    asyncio.run(intake.flush(deliver))
    return samples


def stamps_after(stamps, **keys):
    return [sample.time_s for sample in intake_with(stamps, **keys).pending]


def test_a_backlog_keeps_its_stamps_over_leaps_and_when_sent_twice():
    stamps = [OLD_S, OLD_S + 1, OLD_S + 2, OLD_S + 120 * DAY_S] * 2
    assert stamps_after(stamps) == stamps


@pytest.mark.parametrize("absurd_s", [YEAR_2000_S, YEAR_2012_S, 0.0, 4e9])
def test_a_live_clock_that_is_reset_is_replaced_dropped_or_believed_as_configured(absurd_s):
    now_s = time.time()
    live = [now_s - 2, now_s - 1, now_s]
    assert now_s <= stamps_after([*live, absurd_s])[-1] <= time.time()
    assert stamps_after([*live, absurd_s], implausible_time="drop") == live
    if absurd_s:
        assert stamps_after([*live, absurd_s], timestamps="source")[-1] == absurd_s


def test_an_absurd_stamp_gets_its_time_of_arrival_and_does_not_throw_a_backlog_forward():
    intake = intake_with([OLD_S, OLD_S + 1, OLD_S + 2, YEAR_2000_S, OLD_S + 3])
    assert intake.pending[3].time_s == pytest.approx(time.time(), abs=60)
    assert intake.clock_s == OLD_S + 3


def test_only_a_simulated_source_may_run_into_the_future():
    stamps = [time.time() + 600 * step for step in range(1, 4)]
    assert stamps_after(stamps, simulated=True) == stamps
    kept, *replaced = stamps_after(stamps)
    assert (kept, max(replaced) <= time.time()) == (stamps[0], True)


def test_substituted_stamps_do_not_drift_from_the_wall_clock(monkeypatch):
    now_s = time.time()
    ticks = itertools.count(now_s, 0.01)  # every look at the clock takes a while
    monkeypatch.setattr(HOST_CLOCK, "now_s", lambda: next(ticks))
    stamps = stamps_after([now_s] + [YEAR_2000_S] * 1000)
    assert stamps[-1] == pytest.approx(next(ticks), abs=0.1)


def test_a_failure_that_is_sent_again_after_a_restart_keeps_its_stamp():
    resumed = wanted("a", resume_from_s=OLD_S + 60)
    intake = Inbox("plc", "test", CommonSourceSettings(), resumed)
    intake.change(Reading("a", 1, OLD_S, Quality.BAD))
    intake.change(Reading("a", 1, OLD_S + 1, Quality.BAD))
    assert [sample.time_s for sample in intake.pending] == [OLD_S, OLD_S + 1]


def test_arrival_time_can_be_asked_for():
    began_s = time.time()
    assert stamps_after([OLD_S], timestamps="arrival")[0] >= began_s


def test_a_first_value_stamped_now_does_not_make_the_backlog_absurd():
    intake = intake_with([time.time(), OLD_S, OLD_S + 1])
    assert [sample.time_s for sample in intake.pending[1:]] == [OLD_S, OLD_S + 1]
    assert intake.clock_s == intake.reached_s == OLD_S + 1


def test_a_standing_value_waits_until_the_data_reaches_its_stamp():
    intake, now_s = intake_with([OLD_S]), time.time()
    intake.standing(Reading("b", 0, now_s))
    assert flushed(intake) == [Sample("a", OLD_S, 1)]
    intake.change(Reading("a", 2, now_s - 1))
    assert flushed(intake) == [Sample("a", now_s - 1, 2), Sample("b", now_s, 0)]


def test_a_value_overtaken_by_its_keep_alive_is_confirmed_at_once():
    now_s = time.time()
    intake = intake_with([now_s - 100])
    intake.keep_alive(Reading("a", 1, None), now_s)
    assert intake.quiet_tags() == []
    intake.change(Reading("a", 2, now_s - 30))
    assert intake.quiet_tags() == ["a"]


def test_samples_are_offered_again_until_the_journal_takes_them(monkeypatch):
    monkeypatch.setattr(inbox_module, "REDELIVER_S", 0)
    intake, offered = intake_with([OLD_S]), []

    async def deliver(batch):
        offered.append(batch)
        if len(offered) < 3:
            raise OSError("No space left on device")

    asyncio.run(intake.flush(deliver))
    assert offered == [[Sample("a", OLD_S, 1)]] * 3
    assert (intake.pending, intake.counters["samples"]) == ([], 1)


@pytest.mark.parametrize("stamp_age_s", [0, 7200, 400 * DAY_S])
def test_a_value_that_changes_under_a_frozen_stamp_gets_its_time_of_arrival(
    stamp_age_s, monkeypatch
):
    intake, start_s = intake_with(), 1.8e9
    for second in (0, 5, 10, 15):
        monkeypatch.setattr(HOST_CLOCK, "now_s", lambda at_s=start_s + second: at_s)
        intake.change(Reading("a", min(second, 10), start_s - stamp_age_s))
    assert [sample.time_s - start_s for sample in intake.pending[1:]] == [5, 10, 15]
    assert "the time of arrival is used" in intake.status().tag_problems["a"]
    intake.change(Reading("a", 3, start_s + 15.5))
    assert (intake.status().tag_problems.get("a"), intake.status().wrong_clocks) == (None, {})


def test_one_groups_clock_does_not_stamp_anothers_keep_alives():
    groups = replace(wanted("a", "b"), groups={"a": "R1", "b": "R2"})
    intake, now_s = Inbox("plc", "test", CommonSourceSettings(), groups), time.time()
    intake.change(Reading("a", 1, now_s))
    intake.change(Reading("b", 1, now_s + 600))
    assert intake.clock("b").now_s - intake.clock("a").now_s == pytest.approx(600, abs=30)


def test_this_machines_clock_is_followed_over_a_leap_only_if_that_lasts(monkeypatch):
    def at(uptime_s, wrong_s):
        monkeypatch.setattr(clock, "_uptime_s", lambda: uptime_s)
        monkeypatch.setattr(time, "time", lambda: OLD_S + uptime_s + wrong_s)

    at(100, 0)
    host, seen = HostClock(), []
    for uptime_s, wrong_s in ((110, DAY_S), (290, DAY_S), (300, 0), (310, -3600), (620, -3600)):
        at(uptime_s, wrong_s)
        seen.append((host.now_s() - OLD_S - uptime_s, host.leap_s))
    assert seen == [(0, DAY_S), (0, DAY_S), (0, 0), (0, -3600), (-3600, 0)]

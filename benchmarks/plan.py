"""How soon twelve reactors have their plans, when all are due at the same instant."""

import json
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.service import REACTORS, REORDER_S, config_text, made_up_rows
from benchmarks.timing import Row
from tests.servers import Mosquitto, wait_until
from tests.twin.service import rig
from twin.engine.advice.plan.reviews import FIRST_REVIEW_MIN
from twin.service.warmup import CYCLE_MIN, STRIP_AT_MIN
from twin.store import Store

ROUNDS = 3
AIM_S = 2.0
PAUSE_S = 3.0  # before the last sample, so that only its own work is timed
REVIEW_AT_MIN = 60 + round(FIRST_REVIEW_MIN)
# Every lever is free, so that the search is as wide as it gets.
PLAN = """[reactors.assume]
cycle_min = 240
settle_min = 40
[reactors.plan]
settle_min = 30
wait_min = [1, 15]
feed_min = [45, 60]
feed_shift_min = 15
own_ammonium_mg_l = 2.0
"""


def _is_stored(store: Store, reactor: str, subject: str, due_s: float) -> bool:
    advice = store.advice.latest(reactor, subject)
    if advice is None or advice.issued_s < due_s:
        return False
    assert advice.status != "fallback", f"no forecast was made, so none is timed: {advice.reason}"
    return True


def _delays_s(subject: str, moments_min: list[int]) -> list[float]:
    """For each moment of the cycle: the median from its last sample to twelve stored answers."""
    start_s = time.time() // 600 * 600 - 60 * ROUNDS * CYCLE_MIN + 60  # between two refreshes
    delays_s: dict[int, list[float]] = {moment: [] for moment in moments_min}
    with (
        tempfile.TemporaryDirectory() as name,
        Mosquitto(Path(name), extra="max_queued_messages 0") as broker,
    ):
        config = config_text(REORDER_S, rig.mqtt_table(broker), each=PLAN * (subject == "plan"))
        with rig.Twin(Path(name), config) as twin:
            twin.wait_for_source()
            sent_min = 0
            for due_min in (n * CYCLE_MIN + at for n in range(ROUNDS) for at in moments_min):
                broker.publish(rig.messages(made_up_rows(start_s, range(sent_min, due_min))))
                twin.wait_until_done(start_s + 60 * (due_min - 1))
                time.sleep(PAUSE_S)
                sent_min = due_min + 1
                delay_s = _delay_s(twin, broker, subject, start_s, due_min)
                delays_s[due_min % CYCLE_MIN].append(delay_s)
    return [statistics.median(each) for each in delays_s.values()]


def _delay_s(twin: rig.Twin, broker: Mosquitto, subject: str, start_s: float, minute: int) -> float:
    with twin.store() as store, broker.client() as client:
        began_s, due_s = time.perf_counter(), start_s + 60 * minute
        for topic, payload in rig.messages(made_up_rows(start_s, range(minute, minute + 1))):
            client.publish(topic, json.dumps(payload), qos=1)
        wait_until(lambda: all(_is_stored(store, name, subject, due_s) for name in REACTORS))
        return time.perf_counter() - began_s


def measure() -> list[Row]:
    """Needs mosquitto."""
    (alone_s,) = _delays_s("stripping", [STRIP_AT_MIN])
    moments = {"the first review": REVIEW_AT_MIN, "the start of stripping": STRIP_AT_MIN}
    return [
        Row(
            work=f"Last sample to stored plans, 12 reactors at once at {moment}",
            measured=f"{delay_s:.2f} s through the broker, with `reorder_s` {REORDER_S:g}",
            baseline=f"Their final stripping advice, without a plan: {alone_s:.2f} s",
            result=f"{delay_s / alone_s:.1f} times as long",
            aim=f"under {AIM_S:g} s",
            met=delay_s < AIM_S,
        )
        for moment, delay_s in zip(moments, _delays_s("plan", [*moments.values()]), strict=True)
    ]

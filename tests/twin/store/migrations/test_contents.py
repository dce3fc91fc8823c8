"""What earlier releases had learned, forecast and noted."""

import json
import math
import sqlite3
import struct
import zlib
from contextlib import closing
from dataclasses import fields

import numpy as np
import pytest

from connectors.samples import Sample, SampleBlock
from soft_sensors.nitrogen.calibration import Calibration
from soft_sensors.nitrogen.priors import INFLUENT_DENITRIFICATION_MG_G_H, PRIOR_SD, Constant
from tests.twin.batches import START_S, plant
from tests.twin.engine.cycles.test_equipment import logged
from tests.twin.engine.sludge.test_sludge import analysis, reactor, run
from tests.twin.service.bench import Bench
from tests.twin.service.stored_format import RELEASED, released
from twin.engine import ReactorEngine, what_if
from twin.engine.planning.endings import Endings, Outlook
from twin.engine.planning.stripping import advise_stripping
from twin.engine.sludge.tracker import SludgeTracker
from twin.engine.wording import sentences
from twin.packing import pack, unpack
from twin.records import CYCLE_COLUMNS, Advice
from twin.store import Store
from twin.store.migrations import blobs, checkpoints, learned, tables
from twin.views import SizeView, Snapshot

ORDER = (
    *("DENITRIFICATION", "INFLUENT_DENITRIFICATION", "THETA", "KLA", "REACTION_AIR"),
    *("AERATED_DISPERSION", "STILL_DISPERSION", "ADSORPTION", "BED_HEIGHT", "OFFSET", "THRESHOLD"),
    *("LAG", "REMIX_ERROR", "FEED_REMIX_ERROR", "KLA_ERROR"),
)


def migrated(**means):
    mean = np.array([means.get(name, 0.0) for name in ORDER])
    covariance = 1e-4 * (np.eye(len(ORDER)) + 0.5)
    state = {"mean": mean, "covariance": covariance, "lessons": {"lag": 9}}
    return Calibration.from_state(learned.calibration(state))


def test_a_belief_keeps_its_values_under_their_names_and_new_constants_start_afresh():
    kept = {"DENITRIFICATION": 0.3, "KLA": -0.2, "LAG": 4.0, "KLA_ERROR": 0.1}
    calibration = migrated(INFLUENT_DENITRIFICATION=math.log(0.8), **kept)
    belief = calibration.belief
    assert {name: belief.mean[Constant[name]] for name in kept} == kept
    fed_mg_g_h = INFLUENT_DENITRIFICATION_MG_G_H + belief.mean[Constant.INFLUENT_DENITRIFICATION]
    assert (fed_mg_g_h, calibration.cycles["lag"]) == (pytest.approx(0.8), 9)
    new = [constant for constant in Constant if constant.name not in ORDER]
    assert not belief.mean[new].any()
    assert np.diag(belief.covariance)[new] == pytest.approx(PRIOR_SD[new] ** 2)
    assert np.linalg.eigvalsh(belief.covariance).min() > 0
    assert np.array_equal(Calibration.from_state(calibration.state()).belief.mean, belief.mean)


def test_what_a_clear_effluent_had_taught_is_dropped_and_its_warnings_are_kept():
    places = [Constant.BED_HEIGHT, Constant.THRESHOLD, Constant.OFFSET]
    bold = migrated(BED_HEIGHT=-0.1, THRESHOLD=-0.6, OFFSET=0.3).belief
    warned = migrated(BED_HEIGHT=0.1, THRESHOLD=0.6, OFFSET=-0.3).belief
    assert (list(bold.mean[places]), list(warned.mean[places])) == ([0, 0, 0], [0.1, 0.6, -0.3])
    assert np.diag(bold.covariance)[places] == pytest.approx(PRIOR_SD[places] ** 2)


def test_a_forecast_of_format_1_becomes_like_the_next_releases_and_keeps_its_figures(tmp_path):
    with Store(released(tmp_path, 1)) as first, Store(released(tmp_path, 2)) as second:
        (cycle,), settings = second.cycles.between(), first.config().reactor("R1")
        detail = first.cycles.detail("R1", cycle.start_s)
        curve = second.cycles.detail("R1", cycle.start_s)["risk"]
    # The two releases differ by 2 mg/L and 30 minutes here, and had different lab results.
    state = detail["what_if"]
    today = advise_stripping(
        Outlook.from_state(state), Endings.of(*state["ending"]), settings, None
    )
    assert today.curve["deficit_mg_l"] == pytest.approx(curve["deficit_mg_l"], abs=0.5)
    assert detail["risk"]["deficit_mg_l"][0] > 2  # what was shown at the time stays
    same, warmer = (what_if(settings, detail, strip_min=0, temperature_c=c) for c in (None, 25))
    assert warmer["deficit_mg_l"] < same["deficit_mg_l"] == detail["risk"]["deficit_mg_l"][0]


@pytest.mark.parametrize("number", RELEASED)
def test_all_has_the_shape_that_is_written_today(tmp_path, number):
    with Store(path := released(tmp_path, number)) as store:
        (cycle,), snapshot = store.cycles.between(), store.snapshot("R1")
        converted = unpack(unpack(store.read_bytes("checkpoint"))["reactors"][0][1].tobytes())
        progress, bench = store.document("progress"), Bench(store, store.config())
        bench.processor.commit(bench.wall_s)
        written = unpack(unpack(store.read_bytes("checkpoint"))["reactors"][0][1].tobytes())
        assert keys_of(progress) == keys_of(store.document("progress"))
        assert what_if(store.config().reactor("R1"), snapshot)["advice_min"] > 0
    assert keys_of(converted) == keys_of(written)
    assert cycle.values.keys() >= {column.name for column in CYCLE_COLUMNS}
    assert snapshot.keys() >= Snapshot.__required_keys__
    assert snapshot["sizes"].keys() == SizeView.__required_keys__
    with closing(sqlite3.connect(path)) as connection:
        advice = [unpack(row) for (row,) in connection.execute("SELECT fields FROM advice")]
    names = frozenset(field.name for field in fields(Advice))
    assert {frozenset(piece) for piece in [*advice, snapshot["stripping"]]} == {names}


def keys_of(tree):
    """Counts are left out, as they have a key only for what has happened."""
    if isinstance(tree, dict):
        return {key: keys_of(item) for key, item in tree.items() if key != "counts"}
    return [keys for item in tree if (keys := keys_of(item))] if isinstance(tree, list) else None


def test_a_store_of_format_2_may_still_hold_all_of_format_1(tmp_path):
    with closing(sqlite3.connect(path := released(tmp_path, 1))) as connection:
        connection.executescript(";".join([*tables.STEPS[1], "PRAGMA user_version = 2"]))
        # Its service saved an edited configuration, and was stopped before any checkpoint.
        query = "SELECT packed FROM documents WHERE name = 'config'"
        config = blobs.unpacked(connection.execute(query).fetchone()[0])
        config["reactors"][0]["depth_m"] += 1
        with connection:
            connection.execute("REPLACE INTO documents VALUES ('config', ?)", (pack(config),))
    with Store(path) as store:
        Bench(store, store.config()).wait(5)
        (entry,) = store.audit.recent(action="configuration-changed")
        assert store.document("format_1_config") is None
    assert "depth_m changed" in entry["details"]["reason"]


def test_the_demos_diary_and_the_last_heartbeat_are_converted(tmp_path):
    diary = {"R1 60": [12.0, None], "R1 90": [None, 5.0], "R1 120": [{"wait_min": 3.0}, None]}
    with closing(sqlite3.connect(path := released(tmp_path, 2))) as connection, connection:
        rows = [("demo_followed", pack(diary)), ("health", pack({"sources": [{"kind": "mqtt"}]}))]
        connection.executemany("INSERT INTO documents VALUES (?,?)", rows)
    with Store(path) as store:
        assert list(store.document("demo_followed").values()) == [
            [{"strip_min": 12.0}, None],
            [{"strip_min": None}, 5.0],
            [{"wait_min": 3.0}, None],
        ]
        source = {"kind": "mqtt", "public_name": "mqtt", "reached_s": None}
        assert store.health() == {"sources": [source], "data_troubles": []}


def test_the_compression_of_format_1_is_read():
    header = json.dumps({"x": {"$array": ["<f8", [2], 0]}}).encode()
    packed = zlib.compress(struct.pack("<I", len(header)) + header + struct.pack("<2d", 1.5, -2))
    assert blobs.unpacked(packed)["x"].tolist() == [1.5, -2.0]


def test_flags_of_the_first_format_stay_raised():
    config = plant((), phase_flags={"feed": "pump", "react": "mixer"})
    engine = ReactorEngine(config, "R1", live=False)
    engine.push(logged(1))
    engine.advance(START_S)
    state = unpack(engine.checkpoint())
    state["phases"] = {"heard_s": START_S, "raised": ["react", "feed"]}
    state["phases"] = checkpoints._phases(state["phases"])
    engine = ReactorEngine.restore(config, "R1", pack(state), live=False)
    later = [Sample("pump", START_S + 1200, 0), Sample("mixer", START_S + 3600, 0)]
    later.append(Sample("pump", START_S + 4200, 1))
    engine.push(SampleBlock.of(later))
    assert next(r for r in engine.finish() if hasattr(r, "values")).values["react_min"] == 40


def test_a_size_state_of_format_1_opens_whole():
    tracker = SludgeTracker(reactor())
    before = run(tracker, range(3))
    state = unpack(pack(tracker.state()))
    del state["curves"], state["memory"]["final_solids_g_l"]
    state["history"]["entries"] = state["history"]["entries"][:, :12]
    for _, ensemble in state["history"]["states"]:
        del ensemble["discrepancy"], ensemble["checks"]
        ensemble |= {key: ensemble[key][:, :8] for key in ("logs", "levels")}
    restored = SludgeTracker.restore(reactor(), learned.sludge(state))
    assert restored.report().values == before.values
    restored.set_lab([analysis(1, (1.4, 2.2, 3.4))])
    assert run(restored, range(3, 8)).values["large_g_l"] < before.values["large_g_l"] - 0.3


def test_the_notes_of_a_running_cycle_become_codes_that_say_the_same():
    said = [
        "Stripping was repeated; the last one is reported.",
        "The twin's model failed in this cycle, so some figures are missing.",
        "Add what runs then to [reactors.phase_flags]: 7 minutes before settling belong to no "
        "phase.",
    ]
    notes = checkpoints._tracker({"cycle": {"notes": said}})["cycle"]["notes"]
    assert [sentences([note]) for note in notes] == said

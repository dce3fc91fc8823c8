"""`--learned`: a run that starts from a replay, beside one that was never interrupted."""

import csv
import math
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from connectors.errors import InputError
from tests.servers import Mosquitto
from tests.twin.batches import ALL, START_S, cycles, plant
from tests.twin.service import rig
from tests.twin.service.bench import Bench
from twin.config import Config
from twin.replay.request import ReplayOptions
from twin.replay.run import replay_plants
from twin.service.inheriting import inherit
from twin.store import Store
from twin.store.learned import Inheritance

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("learned")]

CYCLE_S = 21_600
CUT_S = START_S + 3.5 * CYCLE_S  # in the middle of a reaction
SHEET = "reactor,sampled,mlss_g_l\nR1,2023-11-15T06:00+00:00,6.5\n"


def configured(**settings):
    tables = plant(plan={"settle_min": 40}, **settings).model_dump(exclude_unset=True)
    return Config.model_validate(tables | {"sources": [rig.SIMULATOR]})


def replay(folder, block, config=None, **options):
    folder.mkdir()
    with (folder / "history.csv").open("w", newline="", encoding="utf-8") as file:
        rows = [(datetime.fromtimestamp(s.time_s, UTC).isoformat(), s.tag, s.value) for s in block]
        csv.writer(file).writerows([("time", "tag", "value"), *rows])
    request = ReplayOptions(
        plants=[config or configured()], files=[folder / "history.csv"], out=folder, **options
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("twin.replay.run.report_html", lambda _: "")
        (outcome,) = replay_plants(request)
    with Store(folder / "results.sqlite") as store:
        return [record.values for record in store.cycles.between()], outcome


def between(block, from_s=-math.inf, to_s=math.inf):
    return block.take((block.time_s > from_s) & (block.time_s <= to_s))


def advice_of(rows, from_s):
    names = [n for n in rows[0] if n.startswith(("strip_", "plan_", "selection_", "nh4_f"))]
    found = [{name: row[name] for name in names} for row in rows if row["start"] >= from_s]
    assert len(found) > 1
    return found


@pytest.fixture(scope="module")
def past(tmp_path_factory):
    folder, block = tmp_path_factory.mktemp("past"), cycles(6)
    (folder / "lab.csv").write_text(SHEET)
    lab = [folder / "lab.csv"]
    whole, _ = replay(folder / "whole", block, lab=lab)
    replay(folder / "first", between(block, to_s=CUT_S), lab=lab)
    return SimpleNamespace(block=block, whole=whole, learned=folder / "first", lab=lab)


def test_a_replay_goes_on_as_if_it_had_never_stopped(past, tmp_path):
    rest = between(past.block, CUT_S)
    rows, outcome = replay(tmp_path / "a", rest, learned=past.learned)
    assert rig.differences(rows, past.whole[3:]) == []
    assert outcome.warnings == []
    unlearned, _ = replay(tmp_path / "b", rest)
    assert unlearned[-1]["strip_advice_risk_pct"] != rows[-1]["strip_advice_risk_pct"]


def test_after_a_gap_it_gives_only_its_own_cycles(past, tmp_path):
    later = cycles(2, first=12)
    both = type(later).join([between(past.block, to_s=CUT_S), later])
    whole, _ = replay(tmp_path / "whole", both, lab=past.lab)
    rows, _ = replay(tmp_path / "later", later, learned=past.learned)
    assert rig.differences(rows, whole[-2:]) == []


def test_history_that_was_learned_from_is_named(past, tmp_path):
    rows, outcome = replay(tmp_path / "a", past.block, learned=past.learned)
    assert advice_of(past.whole, CUT_S) == advice_of(rows, CUT_S)
    assert "are left out, because the replay" in " ".join(outcome.warnings)
    assert outcome.findings.results.history.first_s == pytest.approx(CUT_S, abs=60)
    rows, outcome = replay(tmp_path / "b", cycles(2), learned=past.learned)
    assert [row["strip_status"] != "fallback" and row["mlss_g_l"] > 0 for row in rows] == [True] * 2
    assert "no fair test" in " ".join(outcome.warnings)


def tagged(**tags):
    tables = configured().model_dump(exclude_unset=True)
    signals = {name: f"R1.{name}" for name in ALL} | tags
    tables["reactors"][0]["signals"] = {name: tag for name, tag in signals.items() if tag}
    return Config.model_validate(tables)


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        (configured(depth_m=6.5), "depth_m was 7 and is 6.5; replay with"),
        (tagged(nitrate="NO3"), "nitrate was 'R1.nitrate' and is 'NO3'; add --renamed-tags"),
        (tagged(flow={"tag": "R1.flow", "unit": "L/s"}), "flow has another unit"),
        (tagged(airflow=None), "airflow is no longer mapped"),
        (configured(names=("R2",)), "it knows only R1"),
    ],
    ids=["geometry", "tag", "unit", "signal", "name"],
)
def test_what_was_learned_of_something_else_is_refused(past, config, cause):
    with pytest.raises(InputError, match=cause):
        Inheritance.read(past.learned, config)


def test_renamed_tags_excuse_no_geometry_and_a_folder_must_hold_a_replay(past, tmp_path):
    with pytest.raises(InputError, match="volume_m3 was 1000 and is 900"):
        Inheritance.read(past.learned, configured(volume_m3=900), renamed_tags=True)
    with pytest.raises(InputError, match="give the --out folder of a replay"):
        Inheritance.read(tmp_path, configured())
    assert list(tmp_path.iterdir()) == []


def test_a_statement_that_the_new_configuration_lacks_is_named(tmp_path):
    never = [{"from": "2023-11-01", "to": "2023-12-01", "scum": "never", "looks_per_week": 5}]
    config = configured(experience=never)
    replay(tmp_path / "a", cycles(1), config)
    assert Inheritance.read(tmp_path / "a", config).notices == []
    (notice,) = Inheritance.read(tmp_path / "a", configured()).notices
    assert "scum never seen" in notice


def send(bench, block):
    bench.journal(list(block))
    for _ in range(2):
        bench.wait(100)


def test_a_service_keeps_it_through_crashes_and_takes_it_only_once(past, tmp_path):
    config = configured()
    learned = Inheritance.read(past.learned, config)
    with Store(tmp_path / "twin.sqlite") as store:
        inherit(store, config, learned)
        bench = Bench(store, config)
        bench.wait(1)  # it commits before any sample has come
        for period in ((CUT_S, CUT_S + CYCLE_S), (CUT_S + CYCLE_S, math.inf)):
            inherit(store, config, learned)
            bench.crash()
            send(bench, between(past.block, *period))
        rows = [record.values for record in store.cycles.between()]
        assert advice_of(past.whole, CUT_S)[:-1] == advice_of(rows, CUT_S)[:-1]
        assert rows[-1]["strip_advice_risk_pct"] == past.whole[-1]["strip_advice_risk_pct"]
        assert [entry["action"] for entry in store.audit.recent()] == ["learning-taken-over"]


def test_a_stores_own_learning_is_replaced_only_when_asked(past, tmp_path):
    config = configured()
    learned = Inheritance.read(past.learned, config)
    with Store(tmp_path / "twin.sqlite") as store:
        send(bench := Bench(store, config), cycles(1, first=8))
        checkpoint, (own,) = store.read_bytes("checkpoint"), store.cycles.between()
        with pytest.raises(InputError, match=r"has its own learning of R1.*reset-learning"):
            inherit(store, config, learned)
        assert (store.read_bytes("checkpoint"), store.lab.all()) == (checkpoint, [])
        store.ask_reset("R1", "operator", "To start from the replay")
        inherit(store, config, learned)
        bench.crash()
        later = cycles(1, first=9)
        send(bench, later)
        send(bench, [replace(list(later)[500], value=3.0)])  # a correction, which is worked in
        assert store.snapshot("R1")["learned_treatment"][0]["cycles"] == 3  # the replay's
        assert store.cycles.between()[0] == own


def test_a_service_on_a_broker_advises_as_an_uninterrupted_run(past, tmp_path):
    """Its topics are not the export's tags."""

    class Twin(rig.Twin):
        @property
        def arguments(self):
            return [*super().arguments, "--learned", past.learned, "--renamed-tags"]

    signals = "\n".join(f'{name} = "{rig.topic(f"R1.{name}")}"' for name in ALL)
    rows = [(s.tag, s.value, s.time_s) for s in between(past.block, CUT_S)]
    with Mosquitto(tmp_path) as broker:
        text = f"""
            plant = {{ name = "Test" }}
            [[reactors]]
            name = "R1"
            volume_m3 = 1000
            depth_m = 7
            sludge = {{ mlss_g_l = 5 }}
            assume = {{ bed_height_m = [1.7, 1.7] }}
            stripping = {{ fixed_min = 29 }}
            plan = {{ settle_min = 40 }}
            [reactors.signals]
            {signals}
            {rig.mqtt_table(broker)}
            simulated = true
        """
        with Twin(tmp_path, text) as twin:
            twin.wait_for_source()
            broker.publish(rig.messages(rows))
            twin.wait_until_done(rows[-1][2])
            with twin.store() as store:
                found = [record.values for record in store.cycles.between()]
            assert rig.differences(found[:-1], past.whole[3:-1]) == []
            assert len(twin.get("api/backtest").json()["latest"]) == 6


def test_the_early_warnings_keep_what_is_normal(tmp_path):
    """A chart takes 20 cycles as normal before it judges one."""
    block, cut_s = cycles(24), START_S + 21.5 * CYCLE_S
    replay(tmp_path / "first", between(block, to_s=cut_s), brief=True)
    rest, config = between(block, cut_s), configured()
    rows, _ = replay(tmp_path / "rest", rest, learned=tmp_path / "first", brief=True)
    with Store(tmp_path / "twin.sqlite") as store:
        inherit(store, config, Inheritance.read(tmp_path / "first", config))
        send(Bench(store, config), rest)
        live = [record.values for record in store.cycles.between()]
    for found in (rows, live):
        assert found[1]["nitrification_of_normal_pct"] == pytest.approx(100, abs=5)

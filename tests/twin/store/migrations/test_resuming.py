"""A service goes on from the store that an earlier release left."""

import pytest

from connectors.samples import Sample
from tests.twin.service.bench import START_S, Bench
from tests.twin.service.stored_format import RELEASED, released
from twin.config import Config
from twin.engine import what_if
from twin.store import Store


@pytest.mark.parametrize("number", RELEASED)
def test_a_service_stopped_in_each_format_goes_on_with_all_it_knew(tmp_path, number):
    with Store(released(tmp_path, number)) as store:
        (before,), advice = store.cycles.between(), store.advice.latest("R1", "stripping")
        bench = Bench(store, store.config())
        bench.wall_s = START_S + 60 * 550
        bench.send(430, 550)
        bench.wait(60)
        first, second = store.cycles.between()
        detail, advised_min = store.cycles.detail("R1", START_S), first.values["strip_advice_min"]
        varied = what_if(bench.config.reactor("R1"), detail, strip_min=advised_min)
        assert store.snapshot("R1")["counts"]["accepted"] == 4 * 550
    assert first == before
    if number > 1:  # format 1 advised by other physics; `test_contents` checks its what-ifs
        # The stored forecast is in single precision, and no longer counts the wait before the feed.
        assert varied["risk_pct"] == pytest.approx(first.values["strip_advice_risk_pct"], rel=0.05)
    assert second.values["strip_advice_min"] == advice.value
    assert second.values["n2_deficit_basis"] == "observed"
    assert second.values["mlss_g_l"] == pytest.approx(5, abs=0.5)


def test_a_unit_that_is_corrected_during_the_upgrade_from_format_1_is_noticed(tmp_path):
    with Store(released(tmp_path, 1)) as store:
        tables = store.config().model_dump(exclude_unset=True)
        tables["reactors"][0]["signals"]["oxygen"]["unit"] = "ug/L"
        store.save_config(config := Config.model_validate(tables))  # as the service does first
        Bench(store, config, START_S + 60 * 430).wait(5)
        (entry,) = store.audit.recent(action="configuration-changed")
        conditions = {c["key"]: c["message"] for c in store.snapshot("R1")["conditions"]}
    assert "signals.oxygen changed" in entry["details"]["reason"] == conditions["configuration"]


def test_late_samples_are_worked_in_from_an_old_savepoint(tmp_path):
    with Store(released(tmp_path, 2)) as store:
        bench = Bench(store, store.config(), START_S + 60 * 430)
        bench.journal([Sample("R1/nitrate", START_S + 60 * 400 + 30, 4.2)])
        bench.wait(60)
        bench.send(430, 431)
        bench.wait(300)
        view = bench.processor.view
    assert (view.counts["reworked"], view.counts["too_late"], view.failures) == (1, 0, {})

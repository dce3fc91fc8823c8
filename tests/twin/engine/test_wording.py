"""Every code has its words, and advice that changes nothing says so."""

import ast
from string import Formatter

import pytest

from tests.conftest import ROOT
from tests.twin.batches import cycles, plant, replayed
from twin.engine.planning.plan import steps_of
from twin.engine.wording import ACTIONS, TEXTS, sentences
from twin.reasons import because

OWN = {
    "ammonium_setpoint_mg_l": 1.8,
    "nitrate_setpoint_mg_l": 4.0,
    "strip_min": 29.0,
    "settle_min": 30.0,
    "wait_min": 20.0,
    "feed_min": 60.0,
}


def steps(**changes):
    left = {"ammonium_mg_l": 1.5, "nitrate_mg_l": 4.0}
    advised = (
        OWN | left | changes | {"keep_setpoints": not any("setpoint" in key for key in changes)}
    )
    return sentences([steps_of({"advised": advised, "own": OWN})])


def test_a_plan_with_the_plants_own_settings_says_to_keep_them():
    assert steps(strip_min=29.2) == "Keep the plant's own settings."


@pytest.mark.parametrize("key", OWN)
def test_a_plan_that_moves_any_setting_gives_its_steps(key):
    said = steps(**{key: OWN[key] * 0.9})
    first = "Aerate until ammonium reads" if "setpoint" in key else "Keep the plant's own setpoints"
    assert said.startswith(first)
    assert f" {OWN[key] * 0.9:.2g} m" in said or f" {OWN[key] * 0.9:.3g} m" in said


def test_a_setpoint_that_is_not_expected_to_be_read_names_the_clock():
    assert "time is up" not in steps(nitrate_setpoint_mg_l=3.5)
    said = steps(nitrate_setpoint_mg_l=3.5, nitrate_mg_l=9.0)
    assert "1.8 mg/L, denitrify until nitrate reads 3.5 mg/L or its time is up," in said


def test_stripping_advice_that_equals_the_fixed_time_says_to_keep_it():
    (row,) = replayed(plant(stripping={"min_min": 29, "fixed_min": 29, "max_min": 29}), cycles())
    assert row["strip_status"] != "fallback"
    assert row["strip_reason"].startswith("Keep the plant's fixed 29 min. ")


def calls():
    """Each reason in the source whose code is written out, with the names of its numbers."""
    for path in (ROOT / "twin").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            name = isinstance(node, ast.Call) and ast.unparse(node.func)
            if name in ("because", "cycle.note", "self.cycle.note"):
                code = node.args[0]
                for each in (code.body, code.orelse) if isinstance(code, ast.IfExp) else (code,):
                    if isinstance(each, ast.Constant):
                        yield each.value, {keyword.arg for keyword in node.keywords}


def test_every_code_has_a_text_and_brings_the_numbers_that_it_needs():
    found = list(calls())
    assert len(found) > 50
    for code, given in found:
        needed = {field for _, field, _, _ in Formatter().parse(TEXTS[code]) if field}
        assert None in given or needed <= given, code
    assert ACTIONS.keys() <= TEXTS.keys()


def test_a_reason_within_a_reason_is_worded_in_its_place():
    cause = because("aeration_unknown", cause=because("signal_flat", signal="oxygen"))
    assert sentences([because("fixed_fallback", minutes=12.0, cause=cause)]) == (
        "Keep the plant's fixed 12 min: dissolved oxygen does not move while it should, "
        "and no airflow tells the aeration."
    )


def test_a_name_with_braces_stays_text():
    assert "{minutes}" in sentences([because("new_reactor", absent=["{minutes}"])])

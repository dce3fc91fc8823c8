import json
import tomllib
from collections import Counter
from itertools import chain

import pytest

from connectors.files import FileSettings
from connectors.files.series import read_series
from connectors.files.spool import Spool
from tests.twin.service.rig import small_config
from twin.config import Config, load_config
from twin.config.loading import check_tables
from twin.replay.history import gather
from twin.replay.inspection import Inspection
from twin.replay.request import ReplayOptions
from twin.replay.starter import starting_config
from twin.replay.starter.words import signal_named
from validation.export_forms import forms, prepare
from validation.exports import CHECKS, read_check, replay_form, replay_mines


@pytest.mark.usefixtures("shared_data")
@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.file)
def test_real_exports_give_their_check_values(check):
    assert read_check(check) == (check.facts, True)


@pytest.mark.usefixtures("shared_data")
def test_a_plant_without_ammonium_gives_its_cycles_and_says_why_there_is_no_advice(tmp_path):
    cycles = replay_mines(tmp_path)
    fills = Counter(cycle["reactor"] for cycle in cycles if float(cycle["feed_min"] or 0) > 0)
    assert fills == {"R1": 24, "R2": 24}
    for cycle in (cycle for cycle in cycles if cycle["complete"] == "true"):
        assert (cycle["strip_status"], cycle["n2_deficit_mg_l"]) == ("fallback", "")
        assert "ammonium" in cycle["strip_reason"].lower()
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "no stripping advice of its own" in report
    assert "Change with the advice" not in report


@pytest.mark.slow
@pytest.mark.usefixtures("no_report")
def test_every_form_gives_the_clean_files_cycles_or_names_the_cause(traces, tmp_path):
    # Forms whose samples and reactors equal an earlier one's are replayed in validation only.
    texts, by_input = {}, {}
    config_text = (traces[0].parent / "plant.toml").read_text()
    for number, form in enumerate(forms(traces[0])):
        if form.refusal:
            assert form.refusal in replay_form(form, tmp_path / str(number), config_text), form.name
            continue
        export, path = prepare(form, config_text, tmp_path / str(number))
        config = load_config(path)
        tags = {mapped.tag for mapped in config.reactors[0].tags}
        blocks = read_series([export], config.files, config.plant.zone, tags)
        given = (frozenset(chain(*blocks)), repr(config.reactors))
        if given not in by_input:
            by_input[given] = replay_form(form, tmp_path / f"{number}-replayed", config_text)
        texts[form.name] = by_input[given]
        assert texts[form.name].count("\n") >= 3, form.name
        assert texts[form.name] == texts[form.clean], form.name


def test_inspect_refuses_an_ambiguous_date_until_it_is_settled(cli, shared_data):
    config = shared_data / "dinxperlo" / "plant.toml"
    export = shared_data / "exports" / "boulder_proficy_do.CSV"
    refused = cli("inspect", export, "--json")
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "--date-order" in refused.stderr
    assert "Traceback" not in refused.stderr
    done = cli("inspect", export, "--json", "--date-order", "mdy", "--config", config)
    (tag,) = json.loads(done.stdout)["tags"].values()
    assert (tag["count"], tag["first"], tag["max"]) == (1056, "2019-09-04T09:00:03+02:00", 0.2775)


def test_inspect_invents_no_zone_and_shortens_influxdb_names(shared_data):
    def inspected(name):
        return Inspection([shared_data / "exports" / name], FileSettings(), None)

    assert (
        inspected("grafana_bom.csv").as_json()["tags"]["worker1"]["first"] == "2025-09-26T09:03:00"
    )
    assert inspected("influxdb_annotated.csv").tags["co2_ppm,location=indoor"].count == 21
    assert "skipped 6 rows of the system itself" in inspected("wincc_taglog.csv").as_text()


def started(path, **settings):
    given = FileSettings(**settings)
    text = starting_config(Inspection([path], given, None), given)
    return check_tables(tomllib.loads(text), Config, origin="init")


@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.file)
def test_what_init_writes_always_loads(shared_data, check):
    given = check.settings.model_dump(exclude_unset=True)
    assert started(shared_data / "exports" / check.file, **given).files == check.settings


def test_init_finds_reactors_units_and_flags(tmp_path):
    names = (
        'R1_NH4,R2_NH4,R1 DO SP,R1 DO,Water "temp",R1.Feeding,R1.Aerating,R2.Feeding,R2.Aerating'
    )
    units = "mg/l NH4,mg N/L,mg/L,mg O2/L,deg F,-,-,-,-"
    (tmp_path / "f.csv").write_text(f"time,{names}\n,{units}\n2024-01-13,5,5,2,2,54,1,0,0,1\n")
    config = started(tmp_path / "f.csv", timezone="America/Denver")
    first, second = config.reactors
    assert {name: (s.tag, s.unit) for name, s in first.signals.items()} == {
        "ammonium": ("R1_NH4", "mg NH4/L"),
        "oxygen": ("R1 DO", None),
        "temperature": ('Water "temp"', "°F"),
    }
    assert second.signals["ammonium"].unit is None
    assert {p: s.tag for p, s in second.phase_flags.items()} == {
        "feed": "R2.Feeding",
        "react": "R2.Aerating",
    }
    assert config.plant.timezone == "America/Denver"


def test_init_overwrites_nothing(cli, traces, tmp_path):
    (tmp_path / "plant.toml").write_text("mine")
    done = cli("init", traces[0], cwd=tmp_path)
    assert done.returncode == 2
    assert (tmp_path / "plant.toml").read_text() == "mine"


@pytest.mark.parametrize("tag", ["T 1.PROCESSPHASE value", "ProcessPhase", "R1_CycleStep"])
def test_a_phase_is_recognised_without_a_space_in_its_name(tag):
    assert signal_named(tag) == "phase"


def test_a_replay_warns_of_what_a_file_holds_and_it_does_not_use(tmp_path):
    config, path = small_config(), tmp_path / "f.csv"
    tag = config.reactors[0].signals["phase"].tag
    rows = "".join(f"2024-01-13 00:0{n},{tag},feed,2024-01-13 00:1{n}\n" for n in range(5))
    path.write_text(f"time,tag,value,received\n{rows}")
    request = ReplayOptions(plants=[config], out=tmp_path, files=[path])
    with Spool() as spool:
        history = gather(request, config, spool, lambda _: None)
    assert f"{path}: these columns are not used" in history.warnings[0]
    assert "'received'" in history.warnings[0]

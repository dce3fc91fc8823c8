from datetime import datetime

import pytest

from connectors.errors import InputError
from connectors.files.series import read_series
from connectors.influx.lines import line
from connectors.influx.writer import InfluxWriter
from tests.export import NAME
from tests.servers import Influx, unused_port
from twin.config import load_config
from twin.engine import PlantEngine, what_if
from twin.lab import read_lab
from twin.records import CycleRecord
from twin.replay.scenarios import parse_what_if
from twin.store import LIVE_NAME, Store
from twin.store.outputs.cycles_csv import cycles_csv

pytestmark = pytest.mark.usefixtures("no_report")


def test_dinxperlos_cycles_are_those_published(replay, shared_data, rows, tmp_path):
    folder = shared_data / "dinxperlo"
    replay(load_config(folder / "plant.toml"), files=sorted(folder.glob("*.csv")))
    cycles = rows(tmp_path / "out" / "cycles.csv")
    # As read from van Dijk (2022), Figures 4.5, 4.12 and 4.14.
    starts = ["11:35:09", "17:35:38", "23:35:38", "04:13:29", "10:14:01", "07:45:40"]
    assert [cycle["start"][11:] for cycle in cycles] == [f"{start}+01:00" for start in starts]
    peaks = [float(cycle["nh4_peak_mg_l"]) for cycle in cycles]
    assert peaks == pytest.approx([7.66, 6.90, 6.16, 12.30, 7.88, 6.94], abs=0.006)
    nitrate = [float(cycle["no3_end_mg_l"]) for cycle in cycles]
    assert nitrate == pytest.approx([4.8, 5.2, 6.2, 14.5, 8.8, 3.8], abs=0.06)
    assert all(cycle["n2_deficit_mg_l"] and cycle["strip_advice_min"] for cycle in cycles)


def test_three_files_months_apart_are_one_replay(cli, export, traces, rows, tmp_path):
    done = cli("replay", *traces, "--config", export / "plant.toml", "--out", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "6 cycles" in done.stdout
    assert {path.name for path in tmp_path.iterdir()} == {
        "advice.csv",
        "backtest.json",
        "cycles.csv",
        "figures.json",
        "gains.csv",
        "permit.csv",
        "report.html",
        "results.sqlite",
    }
    cycles = rows(tmp_path / "cycles.csv")
    feeds = [row["time"] for trace in traces for row in rows(trace) if row["value"] == "feed"]
    assert [cycle["start"] for cycle in cycles] == feeds
    for name in ("n2_deficit_mg_l", "d50_um", "strip_advice_min", "selection_advice_m_h"):
        assert all(cycle[name] for cycle in cycles)
    with Store(tmp_path / "results.sqlite", create=False) as store:
        last = store.cycles.between()[-1]
        assert store.cycles.detail("R1", last.start_s)["nitrogen"]
        assert store.advice.of_cycle("R1", last.start_s)
        assert store.snapshot("R1")["time_s"] > last.start_s
        assert store.config().plant.name == NAME


def test_segments_give_the_records_of_one_unbroken_engine(
    replay, plant, traces, tmp_path, monkeypatch
):
    config = plant()
    lab = tmp_path / "lab.csv"
    lab.write_text("reactor,sampled,reported,MLSS (g/L)\nR1,2017-11-06 19:00,2018-01-15,6.5\n")
    engine = PlantEngine(config, live=False)
    engine.set_lab(read_lab(lab, config))
    for block in read_series(traces, config.files, config.plant.zone):
        engine.push(block)
    expected = [record.values for record in engine.finish() if isinstance(record, CycleRecord)]
    monkeypatch.setattr("twin.replay.run.BLOCK_SAMPLES", 100)
    replay(lab=[lab])
    written = (tmp_path / "out" / "cycles.csv").read_bytes().decode()
    assert written == cycles_csv(expected, config.plant.zone)


def test_a_period(replay, rows, tmp_path):
    replay(start="2018-01-01", end="2018-01-15")
    assert [c["start"][:10] for c in rows(tmp_path / "out" / "cycles.csv")] == ["2018-01-15"] * 2
    with pytest.raises(InputError, match=r"no samples between.*run from 2017-11-06"):
        replay(start="2019-01-01")
    with pytest.raises(InputError, match="--from 1/2/2018: not a time"):
        replay(start="1/2/2018")


def test_an_absent_tag_gives_a_named_status_and_close_names(replay, plant, rows, tmp_path):
    outcome = replay(plant(('"nh4"', '"nh4_n"')))
    assert outcome.warnings == [
        "R1: ammonium is absent, as its tag 'nh4_n' has no samples in the files "
        "(close names: 'nh4')."
    ]
    for cycle in rows(tmp_path / "out" / "cycles.csv"):
        assert (cycle["strip_status"], cycle["nh4_peak_mg_l"]) == ("fallback", "")
        assert "ammonium: absent" in cycle["faults"]
    assert "saved" not in " ".join(outcome.lines)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (('phase = "phase"', 'phase = "fase"'), r"autumn.csv.*'fase'.*close names: 'phase'"),
        (('["', '["my '), r"no cycle.*also holds.*'feed'.*reactors.phases"),
    ],
)
def test_without_cycles_nothing_is_written(replay, plant, tmp_path, edit, message):
    with pytest.raises(InputError, match=message):
        replay(plant(edit))
    assert not (tmp_path / "out").exists()


def test_a_failed_run_leaves_earlier_results_and_the_live_store_whole(
    replay, tmp_path, monkeypatch
):
    out = tmp_path / "out"
    replay(what_ifs=[parse_what_if("strip_min=10")])
    (out / LIVE_NAME).write_bytes(b"the service's")
    before = {path.name: path.read_bytes() for path in out.iterdir()}

    def fail(_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("twin.replay.run.report_html", fail)
        with pytest.raises(InputError, match="No space left"):
            replay(end="2017-12-01")
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
    replay(end="2017-12-01")
    assert not (out / "what_if.csv").exists()
    assert (out / LIVE_NAME).read_bytes() == b"the service's"


def test_a_stated_unit_is_refused_unless_the_configuration_names_one(
    replay, plant, tmp_path, traces
):
    extra = tmp_path / "air.csv"
    extra.write_text("time,t\n,deg F\n2017-11-06 12:00,54\n")
    files = [traces[0], extra]
    with pytest.raises(InputError, match=r"air.csv gives 't' in deg F.*unit = \"°F\""):
        replay(plant(("oxygen =", 'temperature = "t"\noxygen =')), files=files)
    kelvin = plant(("oxygen =", 'temperature = { tag = "t", unit = "K" }\noxygen ='))
    assert "but it is read as K" in replay(kelvin, files=files).warnings[0]


def test_a_brief_replay_gives_the_same_figures_and_keeps_no_curves(replay, tmp_path):
    what_ifs = list(map(parse_what_if, ["strip_min=10", "risk_pct=5"]))
    full, brief = tmp_path / "full", tmp_path / "brief"
    said = replay(what_ifs=what_ifs, out=full).lines[:-1]
    assert replay(what_ifs=what_ifs, out=brief, brief=True).lines[:-1] == said
    for name in ("cycles.csv", "what_if.csv"):
        assert (brief / name).read_text() == (full / name).read_text()
    with Store(brief / "results.sqlite") as store:
        starts_s = [cycle.start_s for cycle in store.cycles.between()]
        assert [store.cycles.detail("R1", start_s) for start_s in starts_s] == [None] * 6
        assert store.advice.of_cycle("R1", starts_s[0])
    with pytest.raises(InputError, match="--show-cycle needs the curves"):
        replay(brief=True, shown_cycles=["2025-01-01T06:00"])


def test_what_ifs_equal_runs_that_are_configured_so(replay, plant, rows, tmp_path):
    texts = ["strip_min=10", "risk_pct=0.1,selection_pressure_m_h=12"]
    replay(what_ifs=list(map(parse_what_if, texts)))
    table = rows(tmp_path / "out" / "what_if.csv")

    def of(scenario, name):
        return [float(row[name]) for row in table if row["scenario"] == scenario]

    with Store(tmp_path / "out" / "results.sqlite") as store:
        details = [store.cycles.detail("R1", cycle.start_s) for cycle in store.cycles.between()]
        foreseen = [what_if(plant().reactors[0], detail, strip_min=10) for detail in details]
    assert of("As the plant ran", "strip_min") == pytest.approx([29] * 6, abs=1)
    assert of("Fixed 10 min", "risk_pct") == pytest.approx(
        [f["risk_pct"] for f in foreseen], abs=0.001
    )

    pressure = "selection_pressure_m_h = 12\nestablished_pressure_m_h = 5"
    edits = ("selection_pressure_m_h = 5.0", pressure), ("min_min", "risk_pct = 0.1\nmin_min")
    replay(plant(*edits), out=tmp_path / "configured")
    cycles, label = (
        rows(tmp_path / "configured/cycles.csv"),
        "Advice at 0.1 % risk, selection at 12 m/h",
    )
    assert of(label, "d50_um") == [float(cycle["d50_um"]) for cycle in cycles]
    assert of(label, "d50_um") != of("Selection as applied", "d50_um")
    assert of(label, "strip_min") == [float(cycle["strip_advice_min"]) for cycle in cycles]


@pytest.mark.parametrize("text", ["strip=5", "strip_min", "strip_min=nan", "risk_pct=0"])
def test_a_wrong_what_if_is_refused(text):
    with pytest.raises(InputError, match=f"--what-if {text}: "):
        parse_what_if(text)


def test_lab_results_move_the_estimate(replay, rows, tmp_path):
    (tmp_path / "lab.csv").write_text("reactor,sampled,MLSS (g/L)\nR1,2018-01-14 09:00,5.0\n")
    replay(lab=[tmp_path / "lab.csv"])
    mlss_g_l = [float(cycle["mlss_g_l"]) for cycle in rows(tmp_path / "out" / "cycles.csv")]
    assert mlss_g_l[2] > 7.5
    assert mlss_g_l[3] < 6


def test_several_plants_each_with_their_own_files(replay, plant, traces, rows, tmp_path):
    plants = [
        plant((f'"{NAME}"', f'"{name}"'), more=f"[files]\npaths = ['{trace}']")
        for name, trace in [("North", traces[0]), ("../South", traces[1])]
    ]
    replay(*plants, files=[])
    found = {path.name: len(rows(path / "cycles.csv")) for path in (tmp_path / "out").iterdir()}
    assert found == {"North": 3, "South": 2}


def test_replaying_twice_stores_each_cycle_once(replay, plant, rows, tmp_path):
    with Influx(tmp_path / "influx") as influx:
        config = plant(more=f'[influxdb]\nurl = "{influx.url}"\napi = "v1"\nbucket = "twin"')
        replay(config, to_influxdb=True)
        advice = influx.query("SELECT * FROM advice")
        assert replay(config, to_influxdb=True).warnings == []
        stored = influx.query("SELECT * FROM cycle")
        assert influx.query("SELECT * FROM advice") == advice
    cycles = rows(tmp_path / "out" / "cycles.csv")
    assert [p["time"] for p in stored] == [
        datetime.fromisoformat(c["start"]).timestamp() for c in cycles
    ]
    assert [p["n2_deficit_mg_l"] for p in stored] == [float(c["n2_deficit_mg_l"]) for c in cycles]
    assert len(advice) == 12


def test_history_from_influxdb_gives_the_files_cycles(replay, plant, traces, tmp_path):
    with Influx(tmp_path / "influx") as influx:
        config = plant(more=f'[influxdb]\nurl = "{influx.url}"\napi = "v1"\nbucket = "twin"')
        samples = [s for b in read_series(traces[:1], config.files, config.plant.zone) for s in b]
        with InfluxWriter(config.influxdb) as writer:
            writer.write([line(s.tag, {}, {"value": s.value}, s.time_s) for s in samples])
        replay(config, files=[], from_influxdb=True, start="2017-11-05", end="2017-11-08")
    replay(files=traces[:1], out=tmp_path / "files")
    assert (tmp_path / "out/cycles.csv").read_text() == (tmp_path / "files/cycles.csv").read_text()


def test_an_absent_influxdb_is_refused_before_the_work(replay, plant, tmp_path):
    config = plant(more=f'[influxdb]\nurl = "http://127.0.0.1:{unused_port()}"\nbucket = "b"')
    with pytest.raises(InputError, match=r"127\.0\.0\.1"):
        replay(config, to_influxdb=True)
    assert not (tmp_path / "out").exists()

"""Real exports against their check values, and one real trace in many forms."""

import csv
import tempfile
from collections import Counter
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from connectors.errors import InputError
from connectors.files import FileSettings
from connectors.files.series import SeriesReader
from connectors.samples import Quality, SampleBlock
from twin.config import load_config
from twin.replay.inspection import Inspection
from twin.replay.request import ReplayOptions
from twin.replay.run import replay_plants
from twin.replay.starter import starting_config
from validation.export_forms import Form, forms, prepare
from validation.pages import REFERENCE_DATA, table, write_page

EXPORTS = REFERENCE_DATA / "exports"
DINXPERLO = REFERENCE_DATA / "dinxperlo"


class Check(NamedTuple):
    """What someone who opened the file by other means found in it."""

    file: str
    source: str
    facts: dict[str, int]
    sample: tuple[str, str, float] | None = None  # tag, the file's own clock, value
    settings: FileSettings = FileSettings()


_MONTH_FIRST = FileSettings(date_order="mdy")
CHECKS = (
    Check(
        "mines_sbr_2018.csv",
        "Colorado School of Mines (KNewhart/MP_ADPCA_Monitoring)",
        {"rows": 2880},
    ),
    Check(
        "ugent_excel_serial.csv",
        "Ghent University (UGentBiomath/2017_AnammoxInhibitionPaper)",
        {"rows": 949},
        ("B_NH4", "2016-02-24 17:21:11", 12.5),  # 42424.72304, to the second
    ),
    Check(
        "boulder_proficy_ammonia.CSV",
        "City of Boulder (KNewhart/LIFT_2019); needs `date_order`",
        {"rows": 4694},
        ("WWSCADA2.NIA33391_AB3_AMMONIA.F_CV", "2019-09-04 09:31:52", 3.84),
        _MONTH_FIRST,
    ),
    Check(
        "boulder_proficy_do.CSV",
        "City of Boulder (KNewhart/LIFT_2019); needs `date_order`",
        {"rows": 1056},
        None,
        _MONTH_FIRST,
    ),
    Check(
        "altenrhein_dst_gap.csv",
        "ARA Altenrhein, doi:10.25678/0003H2 (Ali-Uen/predictN2O)",
        {"rows": 4323},
        ("DO", "2016-03-27 03:00:00", 2.51875),
    ),
    Check(
        "wwdata_bad_markers.txt",
        "Ghent University (UGentBiomath/wwdata)",
        {"rows": 802, "bad": 14436},
        ("NH4_infl", "2013-01-01 00:05:00", 26.78),
    ),
    Check(
        "wincc_taglog.csv",
        "Universitat de Lleida (VitorDaSilvaUdL/ai_rce)",
        {"rows": 4001, "valid": 3337},
        ("TempT1_RCEa", "2025-11-10 11:35:57", 15.9),
    ),
    Check(
        "influxdb_annotated.csv",
        "saikira-28/ESP32-Smart-Air-Quality-Monitoring",
        {"rows": 267, "tags": 6},
    ),
    Check(
        "grafana_bom.csv",
        "Capa00/MLSysOps-Hackaton",
        {"rows": 2149},
        ("worker1", "2025-09-26 09:03:00", 1.66),
    ),
)


def read_check(check: Check) -> tuple[dict[str, int], bool]:
    """The facts as we read them, and whether the sample is there to its stated digits."""
    reader = SeriesReader([EXPORTS / check.file], check.settings, UTC)
    block = SampleBlock.join(list(reader.blocks()))
    good = int((block.quality == Quality.GOOD).sum())
    facts = {"rows": reader.exports[0].rows, "valid": good, "bad": len(block) - good}
    facts["tags"] = len(block.tags)
    found = True
    if check.sample:
        tag, clock, value = check.sample
        time_s = datetime.fromisoformat(f"{clock}Z").timestamp()
        decimals = len(str(value).partition(".")[2])
        at = block.take((block.time_s == time_s) & (block.tag_index == block.tags.index(tag)))
        found = at.value.round(decimals).tolist() == [value]
    return {name: facts[name] for name in check.facts}, found


def replay_mines(folder: Path) -> list[dict[str, str]]:
    """Its cycles, under the configuration that `init` writes."""
    files, settings = [EXPORTS / "mines_sbr_2018.csv"], FileSettings()
    text = starting_config(Inspection(files, settings, None), settings)
    (folder / "mines.toml").write_text(text, encoding="utf-8")
    replay_plants(
        ReplayOptions(plants=[load_config(folder / "mines.toml")], out=folder, files=files)
    )
    with (folder / "cycles.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def replay_form(form: Form, folder: Path, config_text: str) -> str:
    """The text of cycles.csv, or the message."""
    export, config = prepare(form, config_text, folder)
    try:
        replay_plants(ReplayOptions(plants=[load_config(config)], out=folder, files=[export]))
    except InputError as error:
        return f"refused: {error}"
    return (folder / "cycles.csv").read_text(encoding="utf-8")


def _check_rows() -> Iterator[list[str]]:
    for check in CHECKS:
        facts, found = read_check(check)
        read = ", ".join(f"{count:,} {name}" for name, count in facts.items())
        sample = "`{}` at {}: {}".format(*check.sample) if check.sample else ""
        verdict = "yes" if facts == check.facts and found else f"**no** ({check.facts})"
        yield [f"`{check.file}`", check.source, read, sample, verdict]


def _form_rows(folder: Path) -> Iterator[list[str]]:
    texts: dict[str, str] = {}
    config_text = (DINXPERLO / "plant.toml").read_text()
    for number, form in enumerate(forms(DINXPERLO / "typical.csv")):
        text = texts[form.name] = replay_form(form, folder / str(number), config_text)
        if form.name == form.clean:
            continue
        if not text.startswith("refused"):
            same = text == texts[form.clean] and not form.refusal
            yield [form.name, "the same" if same else "**differs**"]
        elif form.refusal and form.refusal in text:
            yield [form.name, f"refused, naming `{form.refusal}`"]
        else:
            yield [form.name, f"**{text.replace(str(folder), '')}**"]


def _mines_text(cycles: list[dict[str, str]]) -> str:
    fills = Counter(cycle["reactor"] for cycle in cycles if float(cycle["feed_min"] or 0) > 0)
    listed = Counter(cycle["reactor"] for cycle in cycles)
    counts = " and ".join(
        f"{fills[name]} fills in {listed[name]} cycles of {name}" for name in listed
    )
    statuses = Counter(cycle["strip_status"] for cycle in cycles)
    reason = Counter(cycle["strip_reason"] for cycle in cycles).most_common(1)[0][0]
    by_status = ", ".join(
        f"{count} `{status}`" if status else f"{count} empty"
        for status, count in statuses.most_common()
    )
    return (
        f"With the configuration that `init` writes, unchanged, `replay` finds {counts}; the check "
        f"value is 24 fills each. Their stripping advice is {by_status}, with the reason: "
        f'"{reason}"'
    )


def main() -> None:
    """Rewrite docs/validation/exports.md."""
    with tempfile.TemporaryDirectory() as name:
        mines = _mines_text(replay_mines(Path(name)))
        rows = list(_form_rows(Path(name)))
    results = Counter(result.split(",")[0] for _, result in rows)
    same, refused = results["the same"], results["refused"]
    write_page(
        "exports",
        f"""
# Reading exports

## Real exports

Excerpts of public files, credited with their GitHub repositories. They are not distributed with
this project.

{table(["File", "Whose", "Read", "Sample checked", "Agrees"], _check_rows())}

The Mines plant has two batch reactors, no granules and no ammonium signal. {mines}

## One trace in many forms

Three cycles of Dinxperlo (van Dijk 2022, Figure 4.5) are saved in {len(rows)} forms, always under
the name `export.dat`, and replayed. {same} give the clean file's cycles.csv byte for byte,
{refused} are ambiguous and refused with the setting that settles them, and
{len(rows) - same - refused} fail.
For the clock changes the trace is moved to those nights. The temperature and the level are made up.

{table(["Form", "cycles.csv"], rows)}

A bad value in a mapped tag is meant to change the result, and is covered by the tests.
""",
    )


if __name__ == "__main__":
    main()

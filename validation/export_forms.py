"""One trace, saved in each of the ways in which plants export it."""

import gzip
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

ZONE = "Europe/Amsterdam"
# The trace is moved so that its first cycle runs through the change.
CLOCK_CHANGES = {"autumn": "2017-10-28T22:00:00Z", "spring": "2018-03-24T22:00:00Z"}
_EXCEL_ZERO = pd.Timestamp("1899-12-30")
_PHASES = ("idle", "feed", "react", "strip", "settle")
_WORDS = "\n".join(f'{phase} = ["{phase}"]' for phase in (*_PHASES[1:], "idle"))


@dataclass(frozen=True, slots=True)
class Form:
    """`save` writes the export at a path. `edits` are the changes that its configuration needs."""

    name: str
    save: Callable[[Path], object]
    edits: tuple[tuple[str, str], ...] = ()
    refusal: str | None = None  # what the message must name, if the form is ambiguous
    clean: str = "clean"  # the form whose cycles.csv it must give


def forms(trace: Path) -> Iterator[Form]:
    """From a long CSV with the columns time, signal and value."""
    long = pd.read_csv(trace, dtype=str)
    long["time"] = pd.to_datetime(long["time"], utc=True).dt.tz_convert(ZONE)
    yield Form("clean", _csv(long))
    yield from _containers(long)
    yield from _dialects(long)
    yield from _times(long)
    yield from _values(long)
    for season, start in CLOCK_CHANGES.items():
        yield from _clock_change(long, season, pd.Timestamp(start))


def _csv(
    table: pd.DataFrame, above: str = "", encoding: str = "utf-8", **options: Any
) -> Callable[[Path], int]:
    def save(path: Path) -> int:
        return path.write_bytes((above + table.to_csv(index=False, **options)).encode(encoding))

    return save


def _wide(long: pd.DataFrame, *, typed: bool = False) -> pd.DataFrame:
    wide = long.pivot(index="time", columns="signal", values="value").reset_index()
    numeric = [name for name in wide if name not in ("time", "phase")]
    return wide.astype(dict.fromkeys(numeric, float)) if typed else wide


def _local(table: pd.DataFrame, spelling: str | None = None) -> pd.DataFrame:
    times = table["time"].dt.tz_localize(None)
    return table.assign(time=times.dt.strftime(spelling) if spelling else times)


def _containers(long: pd.DataFrame) -> Iterator[Form]:
    wide, typed, text = _wide(long), _wide(long, typed=True), long.to_csv(index=False)

    def zipped(path: Path) -> None:
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("export.csv", text)

    def workbook(table: pd.DataFrame, **options: int) -> Callable[[Path], None]:
        def save(path: Path) -> None:
            with path.open("wb") as file:
                table.to_excel(file, index=False, engine="openpyxl", **options)  # type: ignore[arg-type]

        return save

    def folder(*parts: pd.DataFrame) -> Callable[[Path], None]:
        def save(path: Path) -> None:
            path.mkdir()
            for number, part in enumerate(parts):
                part.to_csv(path / f"{number}.csv", index=False)

        return save

    yield Form("wide table", _csv(wide))
    yield Form("gzip", lambda path: path.write_bytes(gzip.compress(text.encode())))
    yield Form("zip", zipped)
    yield Form("xlsx, wide, away from the corner", workbook(_local(typed), startrow=3, startcol=1))
    yield Form("xlsx, long", workbook(_local(long)))
    yield Form("Parquet, wide", typed.to_parquet)
    yield Form("Parquet, long, local time", _local(long).to_parquet)
    yield Form("Parquet, single precision", typed.astype({"nh4": "float32"}).to_parquet)
    yield Form("overlapping files, the later first", folder(long[600:], long[:900]))
    yield Form("a file for each tag", folder(*(part for _, part in long.groupby("signal"))))
    yield Form("tag after tag", _csv(long.sort_values("signal", kind="stable")))
    yield Form("newest first", _csv(wide[::-1]))
    yield Form("shuffled rows", _csv(long.sample(frac=1, random_state=1)))
    yield Form("two files joined, header and all", lambda path: path.write_text(text + text))


def _dialects(long: pd.DataFrame) -> Iterator[Form]:
    wide = _wide(long)
    commas = long.assign(value=long["value"].str.replace(".", ","))
    spaced = long.assign(signal=" " + long["signal"].str.upper() + " ")
    units = pd.DataFrame([dict.fromkeys(["nh4", "no3", "do", "po4"], "mg/L"), {}])
    title = "Rapport für Reaktor 1\nExported,2018-04-02 09:00\n\n"
    yield Form("tabs", _csv(wide, sep="\t"))
    yield Form("UTF-8 with a byte-order mark", _csv(long, encoding="utf-8-sig"))
    yield Form("UTF-16 with tabs", _csv(wide, encoding="utf-16", sep="\t", lineterminator="\r\n"))
    yield Form("UTF-16 without a mark", _csv(long, encoding="utf-16-le"))
    yield Form("Windows-1252, with title rows", _csv(wide, title, "cp1252"))
    cyrillic = _csv(long, "Реактор 1\n", "cp1251")
    yield Form("Windows-1251", cyrillic)
    yield Form("Windows-1251, with `encoding`", cyrillic, _files('encoding = "cp1251"'))
    yield Form("old Mac line ends", _csv(long, lineterminator="\r"))
    yield Form("semicolons and decimal commas", _csv(commas, sep=";"))
    yield Form("decimal commas in quotes", _csv(commas))
    yield Form(
        "unit row and empty row", _csv(pd.concat([units, wide.astype(object)])[wide.columns])
    )
    yield Form("units in the header", _csv(wide.rename(columns={"nh4": "NH4 [mg/L]"})))
    yield Form("capitals and stray spaces", _csv(spaced.rename(columns=lambda n: f"{n.upper()} ")))


def _times(long: pd.DataFrame) -> Iterator[Form]:
    serial = (_local(long)["time"] - _EXCEL_ZERO) / pd.Timedelta(days=1)
    epoch_s = (long["time"] - pd.Timestamp(0, tz="UTC")) // pd.Timedelta(seconds=1)
    two = _local(long, "%H:%M:%S").assign(date=long["time"].dt.strftime("%d-%m-%Y"))
    one_day = long[long["time"].dt.date == long["time"][0].date()]
    day_first = _csv(_local(one_day, "%d/%m/%Y %H:%M:%S"))
    yield Form("local time", _csv(_local(long)))
    yield Form(
        "UTC, said in the header",
        _csv(_local(_in_utc(long)).rename(columns={"time": "Time (UTC)"})),
    )
    yield Form("Excel serials", _csv(long.assign(time=serial)))
    yield Form("Excel serials to five decimals", _csv(long.assign(time=serial.round(5))))
    yield Form("epoch seconds", _csv(long.assign(time=epoch_s)))
    yield Form("epoch milliseconds", _csv(_wide(long.assign(time=epoch_s * 1000))))
    yield Form("date and time in two columns", _csv(two[["date", "time", "signal", "value"]]))
    yield Form("month first, a.m. and p.m.", _csv(_local(long, "%m/%d/%Y %I:%M:%S %p")))
    yield Form("month names", _csv(_local(long, "%d-%b-%y %H:%M:%S")))
    yield Form("clean, one day", _csv(one_day), clean="clean, one day")
    yield Form("6/11/2017 alone", day_first, refusal="date_order")
    yield Form(
        "6/11/2017, with `date_order`",
        day_first,
        _files('date_order = "dmy"'),
        clean="clean, one day",
    )


def _values(long: pd.DataFrame) -> Iterator[Form]:
    typed = _wide(long, typed=True)
    codes = typed.assign(phase=typed["phase"].map({name: at for at, name in enumerate(_PHASES)}))
    by_code = "\n".join(f"{name} = {at}" for at, name in enumerate(_PHASES))
    flags = {
        f"is_{name}": (typed["phase"] == name).where(typed["phase"].notna()) for name in _PHASES
    }
    by_flag = (
        ('phase = "phase"\n', ""),
        ("[reactors.phases]", "[reactors.phase_flags]"),
        (_WORDS, "\n".join(f'{name} = "is_{name}"' for name in _PHASES)),
    )
    as_ion = typed.assign(nh4=typed["nh4"] * 18.039 / 14.007)
    ion_unit = (('ammonium = "nh4"', 'ammonium = { tag = "nh4", unit = "mg NH4/L" }'),)
    stated = as_ion.rename(columns={"nh4": "nh4 (mg NH₄/L)"})
    yield Form("quality column", _csv(long.assign(quality="Good")))
    judged = {f"{name} quality": "Good" for name in ("nh4", "no3")}
    yield Form("a quality column for each tag", _csv(typed.assign(**judged)))
    with_unit = long["value"].where(~long["signal"].isin(["nh4", "no3"]), long["value"] + " mg/L")
    yield Form("units in the cells", _csv(long.assign(value=with_unit)))
    yield Form("OPC quality codes", _csv(long.assign(Quality=192)))
    yield Form("`Bad` in a tag that is not mapped", _csv(typed.assign(spare="Bad")))
    yield Form("`NaN` in the empty cells", _csv(typed, na_rep="NaN"))
    yield Form("phase as a code", _csv(codes), ((_WORDS, by_code),))
    yield Form(
        "phase as true/false columns", _csv(typed.drop(columns="phase").assign(**flags)), by_flag
    )
    yield Form("NH₄ against NH₄-N, with `unit`", _csv(stated), ion_unit)
    yield Form("NH₄ against NH₄-N, said in the file only", _csv(stated), refusal="mg NH4/L")
    yield from _imperial(typed)


def _imperial(typed: pd.DataFrame) -> Iterator[Form]:
    def mapped(temperature: str, level: str) -> tuple[tuple[str, str], ...]:
        return (('oxygen = "do"', f'oxygen = "do"\ntemperature = {temperature}\nlevel = {level}'),)

    clean = "clean, with temperature and level"
    yield Form(clean, _csv(typed.assign(t=12.5, h=7.62)), mapped('"t"', '"h"'), clean=clean)
    units = mapped('{ tag = "t", unit = "°F" }', '{ tag = "h", unit = "ft" }')
    yield Form("°F and ft, with `unit`", _csv(typed.assign(t=54.5, h=25.0)), units, clean=clean)


def _clock_change(long: pd.DataFrame, season: str, start: pd.Timestamp) -> Iterator[Form]:
    moved = long.assign(time=long["time"] + (start - long["time"][0].floor("h")))
    clean, local = f"clean, {season}", _local(moved)
    winter = moved.assign(time=moved["time"].dt.tz_convert("Etc/GMT-1"))
    yield Form(clean, _csv(moved), clean=clean)
    yield Form(f"local time in {season}, long", _csv(local), clean=clean)
    yield Form(f"local time in {season}, wide", _csv(_local(_wide(moved))), clean=clean)
    yield Form(f"local time in {season}, newest first", _csv(local[::-1]), clean=clean)
    yield Form(
        f"winter time in {season}, with `timezone`",
        _csv(_local(winter)),
        _files('timezone = "+01:00"'),
        clean=clean,
    )
    refusal = "repeated_hour" if season == "autumn" else "timezone"
    yield Form(f"winter time in {season}", _csv(_local(winter)), refusal=refusal)
    if season == "autumn":
        by_clock = local.sort_values("time", kind="stable")
        yield Form("local time in autumn, sorted by the clock", _csv(by_clock), refusal=refusal)


def _in_utc(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(time=table["time"].dt.tz_convert("UTC"))


def _files(setting: str) -> tuple[tuple[str, str], ...]:
    return (("[[reactors]]", f"[files]\n{setting}\n\n[[reactors]]"),)


def prepare(form: Form, config_text: str, folder: Path) -> tuple[Path, Path]:
    """Write the export and its configuration into a new folder; gives their paths."""
    folder.mkdir()
    for old, new in form.edits:
        if old not in config_text:
            raise ValueError(f"the configuration has no {old!r}")
        config_text = config_text.replace(old, new)
    (folder / "plant.toml").write_text(config_text, encoding="utf-8")
    form.save(folder / "export.dat")
    return folder / "export.dat", folder / "plant.toml"

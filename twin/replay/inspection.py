"""`inspect`: how exports are read, and what they hold."""

from collections.abc import Collection, Mapping, Sequence
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

from connectors.files import FileSettings
from connectors.files.dates import DAY_S
from connectors.files.export import Description
from connectors.files.series import SeriesReader, read_series
from connectors.files.summary import Summary, TagSummary
from connectors.samples import SampleBlock
from twin.config.loading import check_tables
from twin.store.outputs.cycles_csv import iso_time


def with_overrides(settings: FileSettings, overrides: Mapping[str, Any]) -> FileSettings:
    """`[files]`, with the command line's options on top."""
    tables = {**settings.model_dump(exclude_unset=True), **overrides}
    return check_tables(tables, FileSettings, origin="on the command line")


class Inspection:
    """Everything in these files, read once."""

    def __init__(self, paths: Sequence[Path], settings: FileSettings, zone: tzinfo | None) -> None:
        reader = SeriesReader(paths, settings, zone)
        found = Summary()
        for block in reader.blocks():
            found.add(block)
        flux = any(export.layout.flux for export in reader.exports)
        names = _without_common_parts(list(found)) if flux else {name: name for name in found}
        units = {tag: unit for export in reader.exports for tag, unit in export.units.items()}
        self.tags = {names[name]: summary for name, summary in found.items()}
        self.units = {names[name]: units[name] for name in found if name in units}
        self.tables = [export.describe() for export in reader.exports]
        self.ignored = reader.ignored
        self._source = paths, settings, zone or UTC
        self.zone_known = all(e.zone or not e.timeline.has_local_times for e in reader.exports)
        self._zone = next((export.zone for export in reader.exports if export.zone), UTC)

    def first_samples(self, tags: Collection[str], days: float) -> SampleBlock:
        """Those tags over their first days, in time order. This reads the files again."""
        blocks: list[SampleBlock] = []
        for block in read_series(*self._source, tags) if tags else ():
            blocks.append(block)
            if block.time_s[-1] > blocks[0].time_s[0] + days * DAY_S:
                break
        return SampleBlock.join(blocks)

    def as_json(self) -> dict[str, Any]:
        """`tags` have usable numbers, and `other_tags` only words or bad values."""
        described = {name: self._describe(name, tag) for name, tag in self.tags.items()}
        return {
            "tags": {name: tag for name, tag in described.items() if tag["count"]},
            "other_tags": {name: tag for name, tag in described.items() if not tag["count"]},
            "files": self.tables,
            "ignored": self.ignored,
        }

    def as_text(self) -> str:
        """For a terminal."""
        lines = [line for table in self.tables for line in _table_lines(table)]
        lines += [f"Passed over {reason}" for reason in self.ignored]
        rows = [["tag", "numbers", "first", "last", "min", "max", "unit", "besides"]]
        for name, tag in self.tags.items():
            facts = self._describe(name, tag)
            words = f"{tag.words:,} words ({', '.join(facts['word_list']) or 'many different'})"
            besides = [words] * bool(tag.words) + [f"{tag.bad:,} bad"] * bool(tag.bad)
            extent = [facts["first"], facts["last"], f"{tag.lowest:g}", f"{tag.highest:g}"]
            known = extent if tag.count else [""] * len(extent)
            rows.append([name, f"{tag.count:,}", *known, facts["unit"] or "", "; ".join(besides)])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        aligns = "<><<>><<"
        for row in rows:
            cells = zip(row, aligns, widths, strict=True)
            lines.append("  ".join(f"{cell:{align}{width}}" for cell, align, width in cells))
        return "\n".join(line.rstrip() for line in lines)

    def _describe(self, name: str, tag: TagSummary) -> dict[str, Any]:
        return {
            "count": tag.count,
            "first": self._time(tag.first_s) if tag.count else None,
            "last": self._time(tag.last_s) if tag.count else None,
            "min": tag.lowest if tag.count else None,
            "max": tag.highest if tag.count else None,
            "unit": self.units.get(name),
            "bad": tag.bad,
            "words": tag.words,
            "word_list": sorted(code for code in tag.codes or () if isinstance(code, str)),
        }

    def _time(self, time_s: float) -> str:
        text = iso_time(time_s, self._zone)
        return text if self.zone_known else text.removesuffix("+00:00")


def skipped_rows(table: Description) -> list[str]:
    """A phrase for each cause."""
    return [
        f"{lost['rows']:,} {'row' if lost['rows'] == 1 else 'rows'} {cause} "
        f"(first at row {lost['first_row']})"
        for cause, lost in table["skipped"].items()
    ]


def _table_lines(table: Description) -> list[str]:
    header = f"header in row {table['header_row']}" if table["header_row"] else "no header"
    columns = f"time in {' and '.join(map(repr, table['time_columns']))}"
    if table["tag_columns"]:
        columns += f", tags in {' and '.join(map(repr, table['tag_columns']))}"
    facts = [
        table["form"],
        f"{table['layout']} table of {table['rows']:,} rows, {header}, {columns}",
        *table["notes"],
        *table["cautions"],
        *(f"skipped {phrase}" for phrase in skipped_rows(table)),
    ]
    return [table["file"], *(f"  {fact}" for fact in facts), ""]


def _without_common_parts(names: list[str]) -> dict[str, str]:
    """InfluxDB's series go by their field and by whatever else sets them apart."""
    parts = {name: name.split(",") for name in names}
    common = set.intersection(*(set(split[1:]) for split in parts.values())) if parts else set()
    return {name: ",".join(p for p in split if p not in common) for name, split in parts.items()}

"""`replay`, from the request to the files."""

from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from connectors.files.spool import BLOCK_SAMPLES, Spool
from twin.config import Config
from twin.lab import LabResult, read_sheet
from twin.lab.findings import Finding
from twin.lab.merging import merged
from twin.lab.records import Record
from twin.parallel import RunCalls, worker_pool
from twin.replay import inheriting, output
from twin.replay.comparison import what_if_csv
from twin.replay.driver import PlantReplay, Results
from twin.replay.gains import gains_csv
from twin.replay.history import gather
from twin.replay.progress import Progress
from twin.replay.report import Findings, report_html
from twin.replay.report.answers import first_screen
from twin.replay.report.backtest import backtest_json
from twin.replay.report.files import figures_json
from twin.replay.report.permit import permit_csv
from twin.replay.report.wording import listed
from twin.replay.request import ReplayOptions
from twin.replay.scenarios import to_compare
from twin.replay.segment import run_segment
from twin.store import Store
from twin.store.learned import Inheritance
from twin.store.outputs.advice_csv import advice_csv
from twin.store.outputs.cycles_csv import cycles_csv

__all__ = ["PlantOutcome", "replay_plants"]

SAMPLES_WORTH_PROCESSES = 1_000_000  # below this, starting them takes longer than the work


@dataclass(slots=True)
class PlantOutcome:
    """What to tell the user about one plant."""

    lines: list[str]
    warnings: list[str]
    findings: Findings  # its store is closed


def replay_plants(
    request: ReplayOptions, progress: Progress = lambda *_: None
) -> list[PlantOutcome]:
    """Write each plant's results. If it fails, earlier results stay as they were."""
    folders = output.plant_folders(request.out, [config.plant.name for config in request.plants])
    if request.to_influxdb:
        from twin.replay.influx import check_server

        for config in request.plants:
            check_server(config)
    with ExitStack() as stack:
        staged = [stack.enter_context(output.staging(folder)) for folder in folders]
        outcomes = _produce(request, staged, progress)
        for source, folder, outcome in zip(staged, folders, outcomes, strict=True):
            report, *others = (name for name in output.TEXTS if (source / name).exists())
            output.publish(source, folder)
            outcome.lines.append(f"Wrote {folder / report}, and beside it {listed(others)}.")
    if request.to_influxdb:
        for config, folder, outcome in zip(request.plants, folders, outcomes, strict=True):
            _send(config, folder, outcome, progress)
    return outcomes


def _produce(request: ReplayOptions, staged: list[Path], progress: Progress) -> list[PlantOutcome]:
    scenarios = to_compare(request.what_ifs)
    inherited = inheriting.read(request)
    labs = [
        _read_lab(request.lab_files(at), config, inherited[at])
        for at, config in enumerate(request.plants)
    ]
    with ExitStack() as stack:
        run = None
        if request.scheduler:  # before the reading, so that a wrong address shows at once
            run = stack.enter_context(worker_pool(scheduler=request.scheduler))
        replays, samples = [], 0
        plants = zip(request.plants, labs, staged, inherited, strict=True)
        for config, (lab, found, _), folder, learned in plants:
            spool = stack.enter_context(Spool(folder))
            history = gather(request, config, spool, partial(progress, "Reading"))
            starts = inheriting.starts(learned, config, history) if learned else None
            store = stack.enter_context(Store(folder / output.STORE))
            results = Results(
                config=config,
                history=history,
                lab=lab,
                found=found,
                scenarios=scenarios,
                store=store,
                brief=request.brief,
            )
            size = BLOCK_SAMPLES * min(len(config.reactors), 4) // len(request.plants)
            replays.append(PlantReplay(results, spool.blocks(size), starts))
            samples += spool.samples
        if run is None:
            small = samples * len({s.run for s in scenarios}) < SAMPLES_WORTH_PROCESSES
            run = stack.enter_context(
                worker_pool(workers=request.workers or (1 if small else None))
            )
        _compute(replays, run, samples, progress)
        progress("Writing the report", 0.0)
        outcomes = [
            _write(replay.results, request, folder)
            for replay, folder in zip(replays, staged, strict=True)
        ]
    for outcome, (*_, account) in zip(outcomes, labs, strict=True):
        outcome.lines.extend(account)
    return outcomes


def _read_lab(
    paths: list[Path], config: Config, learned: Inheritance | None
) -> tuple[list[LabResult], list[Finding], list[str]]:
    """Lab results, sightings and gas readings, and sentences on how each file was read."""
    records: list[Record] = []
    account: list[str] = []
    if learned:
        records += [*learned.lab, *learned.findings]
        account.append(f"Started from what the replay in {learned.folder} had learned.")
    for sheet in (read_sheet(path, config) for path in paths):
        account += sheet.account()
        records += [*sheet.results, *sheet.findings]
    records = merged(records, account)
    results = sorted((r for r in records if isinstance(r, LabResult)), key=lambda r: r.sampled_s)
    return results, [r for r in records if not isinstance(r, LabResult)], account


def _compute(replays: list[PlantReplay], run: RunCalls, samples: int, progress: Progress) -> None:
    progress("Replaying", 0.0)
    while due := {replay: segments for replay in replays if (segments := replay.next_segments())}:
        calls = [partial(run_segment, each) for segments in due.values() for each in segments]
        outcomes = iter(run(calls))
        for replay in due:
            replay.take(outcomes)
        progress("Replaying", sum(replay.samples_done for replay in replays) / samples)
    for replay in replays:
        replay.conclude()


def _write(results: Results, request: ReplayOptions, folder: Path) -> PlantOutcome:
    zone = results.config.plant.zone
    findings = Findings(results, request.shown_s(zone))
    screen = first_screen(findings)
    texts = {
        output.CYCLES: cycles_csv((cycle.values for cycle in results.all_cycles()), zone),
        output.ADVICE: advice_csv(results.advice, zone),
        output.GAINS: gains_csv(findings.cycle_gains, zone),
        output.PERMIT: permit_csv(findings.permit, zone),
        output.FIGURES: figures_json(findings, screen),
        output.BACKTEST: backtest_json(findings.backtest),
        output.REPORT: report_html(findings),
    }
    if request.what_ifs:
        texts[output.WHAT_IF] = what_if_csv(results)
    for name, text in texts.items():
        (folder / name).write_bytes(text.encode(errors="replace"))
    lines = [findings.title, *screen.lines, *findings.weak_steps, *findings.trial_summary]
    return PlantOutcome(lines, findings.warnings, findings)


def _send(config: Config, folder: Path, outcome: PlantOutcome, progress: Progress) -> None:
    from twin.replay.influx import write_results

    report = partial(progress, "Writing to InfluxDB")
    written, warning = write_results(config, folder / output.STORE, report)
    outcome.lines.append(f"Wrote {written:,} points to InfluxDB.")
    outcome.warnings += [warning] * bool(warning)

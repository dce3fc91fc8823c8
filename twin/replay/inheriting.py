"""`replay --learned`: the checkpoints from which the reactors start."""

from twin.config import Config
from twin.engine import ReactorEngine
from twin.engine.plant_engine import charts_in, with_charts
from twin.replay.history import History
from twin.replay.output import plant_folders
from twin.replay.request import ReplayOptions
from twin.store.learned import Inheritance
from twin.store.outputs.cycles_csv import iso_time


def read(request: ReplayOptions) -> list[Inheritance | None]:
    """For each plant. Several plants have the folders that a replay of them all writes."""
    if request.learned is None:
        return [None] * len(request.plants)
    folders = plant_folders(request.learned, [config.plant.name for config in request.plants])
    return [
        Inheritance.read(folder, config, renamed_tags=request.renamed_tags)
        for folder, config in zip(folders, request.plants, strict=True)
    ]


def starts(learned: Inheritance, config: Config, history: History) -> dict[str, bytes]:
    """By reactor. The history's warnings get whatever is not taken over, or not used."""
    checkpoints, used_from_s = {}, []
    history.warnings += learned.notices
    for name, checkpoint in learned.checkpoints.items():
        engine = ReactorEngine.restore(config, name, checkpoint, live=False)
        end_s = engine.reached_s
        overlaps = history.first_s < end_s < history.last_s
        used_from_s.append(end_s if overlaps else history.first_s)
        if overlaps:
            history.warnings.append(
                f"{name}: the samples up to {iso_time(end_s, config.plant.zone)} are left out, "
                "because the replay that it starts from had come that far."
            )
        engine.go_on_at(history.first_s if end_s < history.last_s else None)
        if engine.notice:
            history.warnings.append(f"{name}: {engine.notice}")
        checkpoints[name] = engine.checkpoint()
        if end_s < history.last_s and (charts := charts_in(checkpoint)):
            checkpoints[name] = with_charts(checkpoints[name], charts)
    if len(checkpoints) == len(config.reactors):
        history.first_s = min(used_from_s)
    return checkpoints

"""The year so far, against the permit."""

from fastapi import APIRouter, Response

from connectors.clock import DAY_S
from twin.engine.permit.discharge import COLUMNS, Cycle
from twin.engine.permit.means import PermitMean, latest, permit_means
from twin.web.control_room import ControlRoom
from twin.web.routes.common import LAST_TIME_S, ThePlant, answer
from twin.web.routes.cycles import in_batches
from twin.web.schema import answers

router = APIRouter(tags=["history"])
_READ_S = 368 * DAY_S  # the longest period, and the cycle that ends as it begins


@router.get("/permit", responses=answers(list[PermitMean]))
def permit(plant: ThePlant) -> Response:
    """The whole plant's flow-weighted means, in the latest period of each limit."""
    cycles = plant.until_changed("cycles", "permit", lambda: _last_year(plant))
    return answer(latest(permit_means(cycles, plant.store.findings.all(None), plant.config)))


def _last_year(plant: ControlRoom) -> list[Cycle]:
    if not (newest := plant.store.cycles.between(None, limit=1, newest_first=True)):
        return []
    batches = in_batches(plant, None, newest[0].start_s - _READ_S, LAST_TIME_S)
    return [{name: cycle.values[name] for name in COLUMNS} for batch in batches for cycle in batch]

"""The year so far, against the permit."""

from fastapi import APIRouter, Response

from connectors.clock import DAY_S
from twin.engine.permit.means import PermitMean, latest, permit_means
from twin.web.routes.common import ThePlant, answer
from twin.web.schema import answers

router = APIRouter(tags=["history"])
_READ_S = 368 * DAY_S  # the longest period, and the cycle that ends as it begins


@router.get("/permit", responses=answers(list[PermitMean]))
def permit(plant: ThePlant) -> Response:
    """The whole plant's flow-weighted means, in the latest period of each limit."""
    newest = plant.store.cycles.between(None, limit=1, newest_first=True)
    cycles = plant.history.since(None, newest[0].start_s - _READ_S) if newest else []
    return answer(latest(permit_means(cycles, plant.store.findings.all(None), plant.config)))

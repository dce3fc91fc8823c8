"""What a cycle would have given under another ending than its plan."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query, Response

from twin.engine.planning.what_if import PlanWhatIf, can_vary_plan, plan_what_if
from twin.views import CycleDetail
from twin.web.control_room import ControlRoom
from twin.web.routes.common import OptionalTime, ThePlant, TheReactor, answer
from twin.web.routes.cycles import details_to_try
from twin.web.schema import answers

Minutes = Annotated[float | None, Query(ge=0, le=1440)]
router = APIRouter(tags=["history"])


@router.get("/plan/what-if", responses=answers(PlanWhatIf))
def what_if_plan(
    plant: ThePlant,
    reactor: TheReactor,
    at_s: OptionalTime = None,
    aeration_min: Minutes = None,
    anoxic_min: Minutes = None,
    strip_min: Minutes = None,
    wait_min: Minutes = None,
    feed_min: Minutes = None,
    batch_m3: Annotated[float | None, Query(gt=0, le=1e6)] = None,
    temperature_c: Annotated[float | None, Query(ge=0, le=45)] = None,
) -> Response:
    """The cycle with other times; those left out stay as planned. Nothing is stored.

    Without `anoxic_min`, the time without air changes so that the next feed keeps its time.
    Without `at_s`: the running cycle once it has a plan, else the latest one with a plan.
    """
    return answer(
        plan_what_if(
            reactor,
            _planned_cycle(plant, reactor.name, at_s),
            aeration_min=aeration_min,
            anoxic_min=anoxic_min,
            strip_min=strip_min,
            wait_min=wait_min,
            feed_min=feed_min,
            batch_m3=batch_m3,
            temperature_c=temperature_c,
        )
    )


def _planned_cycle(plant: ControlRoom, reactor: str, at_s: float | None) -> CycleDetail:
    for _, detail in details_to_try(plant, reactor, at_s):
        if can_vary_plan(detail):
            return detail
    raise HTTPException(404, "Choose a cycle that has a plan. There is no plan to start from.")

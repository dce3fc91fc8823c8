"""A controller that does as the twin's plan says."""

from twin.records import Advice
from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.spec import Timetable


def orders_of(advice: Advice | None, table: Timetable) -> Orders:
    """Without a plan, as in a fallback, the plant keeps its own settings."""
    if not (advice and advice.plan):
        return Orders()
    advised = advice.plan["advised"]
    return Orders(
        aeration_end_s=advised["aeration_end_s"],
        strip_min=advised["strip_min"],
        wait_min=advised["settle_min"] + advised["wait_min"] - table.settle_min,
        feed_min=advised["feed_min"],
    )

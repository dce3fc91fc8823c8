"""A controller that does as the twin's plan says."""

from twin.records import Advice
from twin.simulation.virtual_plant.control import Orders
from twin.simulation.virtual_plant.spec import Timetable
from twin.simulation.virtual_plant.steering import orders_from


def orders_of(advice: Advice | None, table: Timetable) -> Orders:
    """Without a plan, as in a fallback, the plant keeps its own settings."""
    return orders_from(advice.plan["advised"], table) if advice and advice.plan else Orders()

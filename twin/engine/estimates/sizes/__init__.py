"""The sludge of one reactor: size estimate, lab results and selection advice."""

from twin.sludge.lab import LabResult
from twin.sludge.lab_file import read_lab
from twin.sludge.operation import Operation
from twin.sludge.tracker import SludgeReport, SludgeTracker

__all__ = ["LabResult", "Operation", "SludgeReport", "SludgeTracker", "read_lab"]

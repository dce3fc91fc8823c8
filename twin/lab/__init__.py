"""Laboratory results, and the sheets that they come in."""

from twin.lab.reading import read_lab
from twin.lab.result import LabResult

__all__ = ["LabResult", "read_lab"]

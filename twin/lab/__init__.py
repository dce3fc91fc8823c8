"""Laboratory results, and the sheets that they come in."""

from twin.lab.reading import LabImport, read_lab, read_sheet
from twin.lab.result import LabResult

__all__ = ["LabImport", "LabResult", "read_lab", "read_sheet"]

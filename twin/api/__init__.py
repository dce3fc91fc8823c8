"""The twin from Python: `replay` for a plant's history, and a few `models`."""

from connectors.errors import InputError
from twin.api import models
from twin.api.replaying import replay
from twin.api.result import Replay

__all__ = ["InputError", "Replay", "models", "replay"]

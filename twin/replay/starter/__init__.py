"""`init`: a commented starting configuration, from the names and the data in some exports."""

from twin.replay.starter.writing import CHECK, starting_config

__all__ = ["CHECK", "starting_config"]

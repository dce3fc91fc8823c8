"""The configuration file."""

from twin.config.loading import load_config
from twin.config.reactor import ReactorConfig
from twin.config.root import Config

__all__ = ["Config", "ReactorConfig", "load_config"]

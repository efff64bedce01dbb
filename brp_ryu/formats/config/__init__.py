"""The controller's config file."""

from brp_ryu.formats.config.reader import parse_config, read_config
from brp_ryu.formats.config.values import parse_address

__all__ = ["parse_address", "parse_config", "read_config"]

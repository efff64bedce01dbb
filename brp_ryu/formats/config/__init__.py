"""The controller's config file."""

from brp_ryu.formats.config.reader import parse_address, parse_config, read_config

__all__ = ["parse_address", "parse_config", "read_config"]

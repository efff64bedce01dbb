"""brp check: would the controller take this config?"""

import argparse
from ipaddress import ip_address

from brp_ryu.formats.config import read_config
from brp_ryu.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", help="the controller's YAML file")


def run(args: argparse.Namespace) -> int:
    config = read_config(args.config)
    default = config.default_capacity
    lines = [
        f"{args.config} is valid: {config.mode} mode",
        *(f"  link {link}: {link.capacity:g} Mbit/s" for link in config.links),
        "  other links: " + ("their ports' speed" if default is None else f"{default:g} Mbit/s"),
    ]
    for stream in (configured.stream for configured in config.streams):
        lines.append(f"  stream {stream.name}: {stream.group}:{stream.port}, spray {stream.spray}")
    lines += (f"warning: {warning}" for warning in config.warnings)
    for link in config.links:
        if config.host_ports.intersection(link.sides):
            lines.append(f"warning: link {link} ends at a pinned host port, so it is never used")
    if config.api and not ip_address(config.api[0]).is_loopback:
        lines.append("warning: the api has no password, and other machines can reach its address")
    print("\n".join(map(printable, lines)))
    return 0

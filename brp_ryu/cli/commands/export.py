"""brp export: the discovered topology, as a file for `brp plan`, the demo or BRP_CONFIG."""

import argparse
from typing import Any

import yaml

from brp_ryu.cli.api_client import add_api_argument, fetch_status
from brp_ryu.errors import BrpError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", help="a .yaml file (default: standard output)")
    parser.add_argument("--force", action="store_true", help="replace the file if it exists")
    add_api_argument(parser)


def run(args: argparse.Namespace) -> int:
    if args.file and not args.file.lower().endswith((".yaml", ".yml")):
        raise BrpError(f"{args.file}: the export is YAML, so its name must end in .yaml")
    text = topology_yaml(fetch_status(args))
    if not args.file:
        print(text, end="")
        return 0
    try:
        with open(args.file, "w" if args.force else "x") as file:
            file.write(text)
    except FileExistsError:
        raise BrpError(f"{args.file} exists; --force replaces it") from None
    except OSError as error:
        raise BrpError(f"{args.file}: {error.strerror}") from None
    return 0


def topology_yaml(status: dict[str, Any]) -> str:
    if status["health"].get("role") == "standby":
        raise BrpError("this controller is a standby and knows no switches; ask the leader")
    links = [
        {"between": link["id"].split("-"), "capacity": link["capacity"]}
        for link in status["links"]
        if link["capacity"] is not None and len({end["switch"] for end in link["ends"]}) == 2
    ]
    if not links:
        raise BrpError("the controller has found no link between two switches")
    switches = [int(switch["id"]) for switch in status["switches"]]
    document = {"version": 1, "mode": status["mode"], "switches": switches, "links": links}
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None)

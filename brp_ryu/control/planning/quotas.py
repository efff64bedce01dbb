"""Shares the supply of tags and table space among the demands."""

import math
from collections.abc import Mapping, Sequence

from brp_ryu.control.planning.tags import SHARED_RESERVE
from brp_ryu.model.config import Config
from brp_ryu.model.demands import DemandKey
from brp_ryu.model.limits import LANES


def tag_supply(config: Config) -> int:
    """Half the tags stay free, since an update holds old and new at once."""
    return (len(config.tree_tags) - SHARED_RESERVE) // 2


def quotas(
    urgent: Mapping[DemandKey, int],
    others: Sequence[DemandKey],
    reserved: int,
    switches: int,
    config: Config,
) -> dict[DemandKey, int]:
    """How many broadcast trees each root may have; 0 means the shared tree.

    `reserved` tags go to streams and groups. Next come the urgent roots, given with the number of
    trees that they use. A tree costs a rule on every switch, so the others also share `tree_rules`.
    """
    supply = tag_supply(config) - reserved
    allowed = {}
    for served, (key, in_use) in enumerate(urgent.items()):
        waiting = len(urgent) - served
        allowed[key] = min(LANES, math.ceil(supply / waiting))
        supply -= min(allowed[key], in_use)
    supply = min(supply, config.tree_rules // max(switches, 1))
    for key in others:
        allowed[key] = min(LANES, supply // len(others))
    return allowed

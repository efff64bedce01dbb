"""The requests that the controller makes of a switch, other than changes to its rules."""

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import Any

from brp_ryu.control.messages import AskCounts
from brp_ryu.dataplane.rules import Match
from brp_ryu.dataplane.tables import CAST, CHANNEL_COOKIE, COOKIE, COOKIE_MASK, MUTE_COOKIE
from brp_ryu.openflow.encode import OPENFLOW_13
from brp_ryu.openflow.fields import to_match
from brp_ryu.openflow.runtime import ofp, parser

_OURS = {"cookie": COOKIE, "cookie_mask": COOKIE_MASK}
_LASTING_MASK = COOKIE_MASK | MUTE_COOKIE ^ COOKIE  # leaves out the rules that expire by themselves
_PORT_COUNTS = parser.OFPPortStatsRequest(OPENFLOW_13, 0, ofp.OFPP_ANY)
_GROUP_COUNTS = parser.OFPGroupStatsRequest(OPENFLOW_13, 0, ofp.OFPG_ALL)
_CHANNEL_COUNTS = parser.OFPFlowStatsRequest(
    OPENFLOW_13, table_id=CAST, cookie=CHANNEL_COOKIE, cookie_mask=COOKIE_MASK | 0xFFFFFFFF
)


def greeting() -> Iterator[Any]:
    """Without these, a switch that waits to be called may send nothing unasked."""
    yield parser.OFPSetConfig(OPENFLOW_13, ofp.OFPC_FRAG_NORMAL, ofp.OFPCML_NO_BUFFER)
    yield subscription()


def subscription() -> Any:
    """Which messages the switch is to send unasked, on this connection alone."""
    packet_ins = 1 << ofp.OFPR_ACTION
    port_changes = 1 << ofp.OFPPR_ADD | 1 << ofp.OFPPR_DELETE | 1 << ofp.OFPPR_MODIFY
    removals = sum(1 << reason for reason in range(ofp.OFPRR_GROUP_DELETE + 1))
    # Other apps in the same manager may want table misses and removed flows.
    packet_ins |= 1 << ofp.OFPR_NO_MATCH
    return parser.OFPSetAsync(OPENFLOW_13, [packet_ins, 0], [port_changes] * 2, [removals, 0])


def tables() -> dict[str, Any]:
    return {
        "groups": parser.OFPGroupDescStatsRequest(OPENFLOW_13),
        "flows": parser.OFPFlowStatsRequest(OPENFLOW_13, **_OURS),
    }


def introduction(generation: int | None) -> dict[str, Any]:
    """With a generation, the switch must first take us for its master.

    A refusal does not say which generation the switch has, so that is asked beforehand.
    """
    role = {}
    if generation is not None:
        role["generation"] = claim(ofp.OFPCR_ROLE_NOCHANGE, 0)
        role["role"] = claim(ofp.OFPCR_ROLE_MASTER, generation)
    return {
        **role,
        "description": parser.OFPDescStatsRequest(OPENFLOW_13),
        "group features": parser.OFPGroupFeaturesStatsRequest(OPENFLOW_13),
        **tables(),
    }


def table_features() -> dict[str, Any]:
    """An empty body only reads them. With entries, the same request would replace the tables."""
    return {"table features": parser.OFPTableFeaturesStatsRequest(OPENFLOW_13)}


def claim(role: int, generation: int) -> Any:
    return parser.OFPRoleRequest(OPENFLOW_13, role, generation)


@cache
def census() -> Any:
    anywhere = (ofp.OFPTT_ALL, ofp.OFPP_ANY, ofp.OFPG_ANY)
    return parser.OFPAggregateStatsRequest(
        OPENFLOW_13, 0, *anywhere, COOKIE, _LASTING_MASK, parser.OFPMatch()
    )


def counts(asked: AskCounts) -> Iterator[Any]:
    if asked.ports:
        yield _PORT_COUNTS
    if asked.groups:
        yield _GROUP_COUNTS
    if asked.channels:
        yield _CHANNEL_COUNTS
    for table, _, match in asked.flows:
        yield _flow_counts(table, match)


@lru_cache(maxsize=1 << 10)
def _flow_counts(table: int, match: Match) -> Any:
    return parser.OFPFlowStatsRequest(OPENFLOW_13, table_id=table, match=to_match(match), **_OURS)

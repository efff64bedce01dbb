"""Whether a→b and b→a are the two directions of one link, or two links that add up."""

from collections import Counter
from collections.abc import Hashable

from brp_ryu.formats.capacity import Capacity
from brp_ryu.formats.topology.listing import Entries, ListedLink, Listing
from brp_ryu.text import counted, list_some

RatedLink = tuple[ListedLink, Capacity]

_OTHER_READING = "--parallel counts every entry as a link of its own"


def merge_directions(
    links: list[RatedLink], listing: Listing, names: dict[str, str]
) -> list[RatedLink]:
    """The links that count, where two directions are one link at the lower capacity."""
    choice = listing.choices.opposite_links
    if choice == "directions":
        return _pair(links)
    if choice == "parallel" or listing.entries is Entries.CABLES:
        return links
    if listing.entries is Entries.DIRECTIONS:
        _warn_if_uneven(links, listing)
        return _pair(links, by_port=True)
    if listing.entries is Entries.ARCS:
        listing.warn(
            "",
            "the graph is directed; each arc is read as a two-way link, and two opposite arcs as "
            f"one link at the lower capacity; {_OTHER_READING}",
        )
        return _pair(links)
    return _guess(_once_per_cable(links, listing), listing, names)


def _guess(links: list[RatedLink], listing: Listing, names: dict[str, str]) -> list[RatedLink]:
    forward = {(link.a, link.b) for link, _ in links if link.a < link.b}
    backward = {(link.b, link.a) for link, _ in links if link.a > link.b}
    both_ways = sorted(forward & backward)
    if not both_ways:
        return links
    pairs = len(forward) + len(backward) - len(both_ways)
    # Ports that differ tell of separate cables, or merely of two ways to spell a port.
    if 2 * len(both_ways) > pairs and not all(link.ports for link, _ in links):
        which = "every link is" if len(both_ways) == pairs else "most links are"
        listing.warn(
            "",
            f"{which} listed in both directions, so each such pair is read as one link at the "
            f"lower capacity; {_OTHER_READING}",
        )
        return _pair(links)
    examples = list_some([f"{names[a]} - {names[b]}" for a, b in both_ways], 3)
    listing.warn(
        "",
        f"listed in both directions, and added up as parallel links: {examples}; "
        "--directions reads each such pair as one link",
    )
    return links


def _ends(link: ListedLink, by_port: bool) -> tuple[Hashable, Hashable]:
    if by_port and link.ports:
        return (link.a, link.ports[0]), (link.b, link.ports[1])
    return link.a, link.b


def _pair(arcs: list[RatedLink], by_port: bool = False) -> list[RatedLink]:
    links = []
    unpaired: Counter[tuple[Hashable, Hashable]] = Counter()
    # Slowest first, so the half that is kept has the lower capacity.
    for arc in sorted(arcs, key=lambda arc: arc[1]):
        a, b = _ends(arc[0], by_port)
        if unpaired[b, a]:
            unpaired[b, a] -= 1
        else:
            unpaired[a, b] += 1
            links.append(arc)
    return links


def _once_per_cable(links: list[RatedLink], listing: Listing) -> list[RatedLink]:
    """Two entries with the same two ports are one cable, whichever end comes first."""
    if not any(link.ports for link, _ in links):
        return links
    slowest: dict[Hashable, RatedLink] = {}
    for index, (link, capacity) in enumerate(links):
        cable = frozenset(_ends(link, by_port=True)) if link.ports else index
        if cable not in slowest or capacity < slowest[cable][1]:
            slowest[cable] = link, capacity
    if repeats := len(links) - len(slowest):
        listing.warn(
            "",
            f"the same two ports are listed again in {counted(repeats, 'row')}, as when both "
            f"directions are given; each link counts once, at the lower capacity; {_OTHER_READING}",
        )
    return list(slowest.values())


def _warn_if_uneven(arcs: list[RatedLink], listing: Listing) -> None:
    forward = Counter((link.a, link.b, capacity) for link, capacity in arcs)
    backward = Counter((link.b, link.a, capacity) for link, capacity in arcs)
    # A file with no opposite arcs at all, such as half a matrix, leaves nothing to choose.
    has_opposites = {arc[:2] for arc in forward} & {arc[:2] for arc in backward}
    if has_opposites and forward != backward:
        a, b, _ = next(iter(forward - backward))
        listing.warn(
            "",
            f"the two directions of some links differ, as for {listing.names.get(a, a)} - "
            f"{listing.names.get(b, b)}; the lower capacity counts, and a lone direction is read "
            "as a two-way link",
        )

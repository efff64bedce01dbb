"""Data-centre networks. Hosts would hang from the switches named "leaf"."""

from itertools import product

from testkit.networks import network


def leaf_spine(leaves, spine_capacities):
    """Every leaf has a link to every spine, at that spine's capacity."""
    pairs = product(range(1, leaves + 1), enumerate(spine_capacities, start=1))
    return network(*((f"leaf{leaf}", f"spine{spine}", rate) for leaf, (spine, rate) in pairs))


def fat_tree(pods, leaf_capacity, core_capacity):
    links = []
    for pod, plane, other in product(range(pods), range(pods // 2), range(pods // 2)):
        links.append((f"leaf{pod}.{other}", f"middle{pod}.{plane}", leaf_capacity))
        links.append((f"middle{pod}.{plane}", f"core{plane}.{other}", core_capacity))
    return network(*links)

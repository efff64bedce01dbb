"""What a test needs to know of a topology that was read."""


def links(topology):
    return sorted((*sorted((a, b)), rate) for a, b, rate in topology.graph.edges(data="capacity"))


def said(topology):
    return "\n".join(topology.warnings)


def source(topology):
    return topology.graph.graph["capacity_source"]

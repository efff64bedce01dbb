"""Which of a node's attributes is the name that people know it by."""

from collections.abc import Mapping

# What yEd draws on a node or link. Its GML has the same in a block of this name.
DRAWN_LABEL = "labelgraphics.text"

_BY_PREFERENCE = ("label", "name", DRAWN_LABEL)


def label_among(attributes: Mapping[str, str]) -> str:
    """Empty if it has none. igraph writes `name`, and most other programs `label`."""
    if label := attributes.get("label"):
        return label
    lowered = {name.lower(): value for name, value in attributes.items()}
    label = next((lowered[name] for name in _BY_PREFERENCE if lowered.get(name)), "")
    return " ".join(label.split())

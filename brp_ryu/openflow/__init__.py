"""Values to OpenFlow messages and back: the one place that imports Ryu or os-ken."""

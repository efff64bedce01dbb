"""Plans to wanted flows and groups, and the order of changes. No I/O."""

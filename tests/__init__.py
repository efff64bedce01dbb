"""A regular package, since one of Ryu's dependencies installs its own top-level `tests`."""

"""Keeps Python's cycle collector from stalling the event loop."""

import gc


def tune_collector() -> None:
    """Rules are a great many small tuples without cycles, and each pass rescans those it is given.

    So the young passes stay small, and the pass over everything, which takes a second on a large
    network, comes only after some hundred million allocations.
    """
    gc.freeze()  # the modules and their constants
    gc.set_threshold(10_000, 3, 5_000)

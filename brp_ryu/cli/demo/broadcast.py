"""A broadcast on every tree, beside the same run on one tree."""

from collections.abc import Hashable

from brp_ryu.cli.demo.narration import host_name, reception_cells, say
from brp_ryu.cli.terminal import table
from brp_ryu.lab import Lab, LabError
from brp_ryu.lab.meter import measure

LOAD = 0.96  # of the installed rate; the rest lets the short queues empty


def compare_with_one_tree(lab: Lab, root: Hashable, seconds: float) -> None:
    """It leaves the controller in tree mode."""
    installed = lab.installed_rate(root)
    rate = installed * LOAD
    say(
        f"\nInstalled in 256ths, the plan carries {installed:.4g} Mbit/s. "
        f"{lab.layout.host(root).name} broadcasts {rate:.4g} for {seconds:g} s, twice ..."
    )
    many = measure(lab, root, rate, seconds)
    lab.set_mode("tree")
    one = measure(lab, root, rate, seconds)
    rows = [
        [host_name(lab, name), *reception_cells(result), *reception_cells(one[name])[:2]]
        for name, result in many.items()
    ]
    header = ["Host", "BRP Mbit/s", "lost", "duplicates", "One tree Mbit/s", "lost"]
    say(table(header, rows))
    slowest, baseline = (min(result.rate for result in run.values()) for run in (many, one))
    if not slowest or not baseline:
        raise LabError(f"a host received nothing; the controller said:\n{lab.controller.log()}")
    say(
        f"\nEvery host received at least {slowest:.1f} Mbit/s, counting headers: "
        f"{slowest / baseline:.2f}× the {baseline:.1f} of one widest spanning tree."
    )

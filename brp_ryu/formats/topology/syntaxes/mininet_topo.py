"""Mininet's `mn --custom` files. Reading one runs it."""

import contextlib
import sys
import traceback
from pathlib import Path
from typing import Any

from brp_ryu.errors import BrpError
from brp_ryu.formats.topology.listing import Entries, Listing


def read_mininet(text: str, listing: Listing, choice: str | None) -> None:
    """List the switches of the topology that `choice` names, as in `mn --topo NAME,ARG,KEY=ARG`."""
    folder = str(Path(listing.source).resolve().parent)
    sys.path.insert(0, folder)
    try:
        # Standard output is for the plan alone.
        with contextlib.redirect_stdout(sys.stderr):
            topo = _build(text, listing, choice)
            switches = list(topo.switches())
            links = list(topo.links(withInfo=True))
    except (BrpError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        raise _failure(error, listing) from None
    finally:
        sys.path.remove(folder)
    listing.entries = Entries.CABLES
    for switch in switches:
        listing.add_switch(str(switch), "")
    for a, b, options in links:
        if str(a) in listing.names and str(b) in listing.names:
            # TCLink shapes each end by its own parameters, where it is given any.
            ends = [options.get(end) or {} for end in ("params1", "params2")]
            rates = [end["bw"] for end in (options, *ends) if end.get("bw") is not None]
            capacity = listing.capacity_among({"bw": min(rates, default=None)})
            listing.add_link(str(a), str(b), "", capacity)


def _build(text: str, listing: Listing, choice: str | None) -> Any:
    from mininet.topo import Topo
    from mininet.util import splitArgs

    namespace: dict[str, Any] = {"__name__": "custom", "__file__": listing.source}
    exec(compile(text, listing.source, "exec"), namespace)
    offered = namespace.get("topos") or {
        name: value
        for name, value in namespace.items()
        if isinstance(value, type) and issubclass(value, Topo) and value.__module__ == "custom"
    }
    if not offered:
        raise listing.error("", "defines neither a `topos` dict nor a subclass of Topo")
    if choice is None and len(offered) == 1:
        return next(iter(offered.values()))()
    name, arguments, keywords = splitArgs(choice or "")
    if name not in offered:
        raise listing.error("", f"choose a topology with --topo: {', '.join(sorted(offered))}")
    return offered[name](*arguments, **keywords)


def _failure(error: BaseException, listing: Listing) -> BrpError:
    if isinstance(error, ModuleNotFoundError) and error.name == "mininet":
        return listing.error("", "reading it needs Mininet's Python package: pip install mininet")
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == listing.source]
    if isinstance(error, SyntaxError) and error.filename == listing.source:
        return listing.error(f":{error.lineno}", f"SyntaxError: {error.msg}")
    return listing.error(f":{lines[-1]}" if lines else "", f"{type(error).__name__}: {error}")

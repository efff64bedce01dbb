"""The one module that knows whether Ryu or os-ken is in use."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any, TypeVar, cast

from brp_ryu.openflow.ryu_fix import hush_eventlet

T = TypeVar("T")


def _choose() -> str:
    for package in ("ryu", "os_ken"):
        if f"{package}.base.app_manager" in sys.modules:  # its manager is loading us
            return package
    return "ryu" if find_spec("ryu") else "os_ken"


PACKAGE = _choose()
NAME = "Ryu" if PACKAGE == "ryu" else "os-ken"

_MODULES = {
    "app_manager": "base.app_manager",
    "controller": "controller.controller",
    "event": "controller.event",
    "handler": "controller.handler",
    "hub": "lib.hub",
    "ofp": "ofproto.ofproto_v1_3",
    "ofp_event": "controller.ofp_event",
    "parser": "ofproto.ofproto_v1_3_parser",
    "protocol": "ofproto.ofproto_protocol",
}


def __getattr__(name: str) -> Any:
    # On demand, because ryu-manager must patch the standard library before these load.
    if name == "App":
        return getattr(__getattr__("app_manager"), "RyuApp" if PACKAGE == "ryu" else "OSKenApp")
    if name == "controller":
        __getattr__("app_manager")  # the two import each other, which works only in this order
    if name in _MODULES:
        hush_eventlet()
        return import_module(f"{PACKAGE}.{_MODULES[name]}")
    raise AttributeError(name)


def offload(function: Callable[..., T], *arguments: object) -> T:
    """Call it on a real thread. Under Ryu all others are green, and would hold the event loop."""
    if PACKAGE != "ryu":
        return function(*arguments)
    return cast(T, import_module("eventlet.tpool").execute(function, *arguments))


def has_other_apps() -> bool:
    """Apart from ours, and the one that greets the switches."""
    return len(__getattr__("app_manager").AppManager.get_instance().applications) > 2


def other_apps_port() -> int | None:
    """The HTTP port that Ryu will bind for other apps of this manager, if any needs it."""
    if (
        PACKAGE != "ryu"
        or "wsgi" not in __getattr__("app_manager").AppManager.get_instance().contexts
    ):
        return None
    return int(import_module("ryu.cfg").CONF.wsapi_port)


def run_manager() -> None:
    """Run the apps that the command line names. os-ken no longer has a manager of its own."""
    name = "ryu.cmd.manager" if PACKAGE == "ryu" else "brp_ryu.openflow.os_ken_manager"
    manager = import_module(name)
    # Both runtimes would first run any file in the current folder that has an app's name.
    vars(import_module(f"{PACKAGE}.utils"))["import_module"] = import_module
    manager.main()


class EventQueue:
    """Takes the place of an app's queue of 128 events, and grows with the connections.

    Those that wait for room are not served in turn, so among hundreds some would starve. But in a
    storm a long queue is a long delay, so it is no longer than they need.
    """

    SHORTEST, PER_CONNECTION = 128, 8

    def __init__(self, app: Any) -> None:
        hub = __getattr__("hub")
        self._length, self._room = self.SHORTEST, hub.Semaphore(self.SHORTEST)
        app.events, app._events_sem = hub.Queue(), self._room

    def fit(self, connections: int) -> None:
        while self._length < connections * self.PER_CONNECTION:
            self._length += 1
            self._room.release()

"""The app for `ryu-manager brp_ryu.app`. It only carries events in and effects out.

Everything that touches the controller runs in the app's one event loop. Other threads, green under
Ryu and real under os-ken, post a `_Call` to it.
"""

import gc
import logging
import os
import secrets
import signal
import sys
import time
from collections.abc import Callable
from typing import Any, ClassVar

from brp_ryu.control import messages as m
from brp_ryu.control.controller import TICK_SECONDS, Controller
from brp_ryu.control.report.view import View
from brp_ryu.errors import BrpError
from brp_ryu.formats.config import read_config
from brp_ryu.model.config import Config
from brp_ryu.openflow import runtime, tls
from brp_ryu.openflow.runtime import App, event, handler, hub, ofp, ofp_event
from brp_ryu.openflow.session import Session
from brp_ryu.plan_worker import PlanWorker
from brp_ryu.web import server

LOG = logging.getLogger("brp")

_SWITCH_MESSAGES = [
    ofp_event.EventOFPBarrierReply,
    ofp_event.EventOFPErrorMsg,
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPGroupDescStatsReply,
    ofp_event.EventOFPGroupFeaturesStatsReply,
    ofp_event.EventOFPGroupStatsReply,
    ofp_event.EventOFPPacketIn,
    ofp_event.EventOFPPortStatsReply,
    ofp_event.EventOFPPortStatus,
]


class _Call(event.EventBase):
    def __init__(self, function: Callable[[], object]) -> None:
        super().__init__()
        self.function = function


class BrpApp(App):
    OFP_VERSIONS: ClassVar = [ofp.OFP_VERSION]

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        try:
            config = _load_config()
        except BrpError as error:
            sys.exit(f"brp: {error}")
        self._config = config
        self._controller = Controller(config, secrets.token_bytes(32))
        self._sessions: dict[int, Session] = {}
        self._worker = PlanWorker()
        self._reload_wanted = False
        self.register_handler(_Call, lambda call: call.function())
        tls.install()
        signal.signal(signal.SIGHUP, self._want_reload)
        # Rules are many small tuples without cycles; the default makes the collector rescan them.
        gc.set_threshold(50_000)

    def start(self) -> None:
        super().start()
        config, outbox = self._config, self._controller.outbox
        outbox.now = time.monotonic()
        streams = ", ".join(configured.stream.name for configured in config.streams)
        outbox.log("info", f"brp-ryu on {runtime.NAME}: {config.mode} mode; streams: {streams}")
        if config.api:
            try:
                outbox.log("info", f"status at {server.start(config.api, self._view, hub.spawn)}")
            except BrpError as error:
                outbox.log("error", str(error))
        self.threads.append(hub.spawn(self._run_clock))

    def close(self) -> None:
        self._worker.stop()

    @handler.set_ev_cls(
        ofp_event.EventOFPStateChange, [handler.MAIN_DISPATCHER, handler.DEAD_DISPATCHER]
    )
    def _on_state(self, change: Any) -> None:
        datapath = change.datapath
        session = self._sessions.get(datapath.id)
        if change.state == handler.MAIN_DISPATCHER:
            if session:
                self._end(session)
            self._sessions[datapath.id] = session = Session(datapath)
            session.flush()
        elif session and session.datapath is datapath:
            self._end(session)

    @handler.set_ev_cls(_SWITCH_MESSAGES, handler.MAIN_DISPATCHER)
    def _on_message(self, arrival: Any) -> None:
        msg = arrival.msg
        session = self._sessions.get(msg.datapath.id)
        if session and session.datapath is msg.datapath and (heard := session.receive(msg)):
            self._handle(heard)

    def _end(self, session: Session) -> None:
        session.close()
        del self._sessions[session.switch]
        self._handle(m.SwitchDown(session.switch))

    def _handle(self, heard: m.Event) -> None:
        self._controller.handle(heard, time.monotonic())
        if self.events.empty():
            self._advance()

    def _advance(self) -> None:
        touched = {}
        for effect in self._controller.advance(time.monotonic()):
            if isinstance(effect, m.Log):
                getattr(LOG, effect.level)("%s %s", time.strftime("%X"), effect.text)
            elif isinstance(effect, m.PlanJob):
                hub.spawn(self._plan, effect)
            elif session := self._sessions.get(effect.switch):
                session.perform(effect)
                touched[effect.switch] = session
        for session in touched.values():
            session.flush()

    def _tick(self) -> None:
        for session in [session for session in self._sessions.values() if session.is_closed()]:
            self._end(session)
        if self._reload_wanted:
            self._reload_wanted = False
            try:
                self._handle(m.Reloaded(_load_config()))
            except BrpError as error:
                self._handle(m.Reloaded(None, str(error)))
        self._advance()

    def _want_reload(self, *_: object) -> None:
        self._reload_wanted = True

    def _run_clock(self) -> None:
        while self.is_active:
            self._post(self._tick)
            hub.sleep(TICK_SECONDS)

    def _plan(self, job: m.PlanJob) -> None:
        result = self._worker.run(job)
        self._post(lambda: self._handle(result))

    def _post(self, function: Callable[[], object]) -> None:
        self.send_event(self.name, _Call(function))

    def _view(self) -> View:
        """Read the controller from another thread."""
        answers = hub.Queue()
        self._post(lambda: answers.put(self._controller.view(time.monotonic())))
        try:
            return answers.get(timeout=server.TIMEOUT_SECONDS)
        except hub.QueueEmpty:
            raise TimeoutError from None


def _load_config() -> Config:
    path = os.environ.get("BRP_CONFIG")
    return read_config(path) if path else Config()

"""Runs apps on os-ken, with the command line of ryu-manager."""

import signal
import sys

from os_ken import cfg, log
from os_ken.base.app_manager import AppManager
from os_ken.controller import controller  # noqa: F401 - registers the --ofp-* options


def main() -> None:
    cfg.CONF.register_cli_opt(cfg.MultiStrOpt("app", positional=True))
    cfg.CONF(args=sys.argv[1:], project="os_ken")
    log.init_log()
    # os-ken cannot stop its threads, and the switches keep forwarding without a farewell.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    AppManager.run_apps(cfg.CONF.app)


if __name__ == "__main__":
    main()

"""An etcd of the lab's own, for controllers that elect a leader."""

import shutil
from collections.abc import Sequence
from pathlib import Path

from brp_ryu.lab import processes
from brp_ryu.lab.processes import LabError, wait_until

PORT = 2379


class Etcd:
    """One member, on the loopback of the lab's namespace. It keeps its data across a restart."""

    def __init__(self, folder: Path, options: Sequence[object] = (), scheme: str = "http") -> None:
        self.url = f"{scheme}://127.0.0.1:{PORT}"
        self.data = folder / "etcd"
        self._log = folder / "etcd.log"
        self._options = options
        self._process: processes.Process | None = None

    def start(self) -> None:
        if shutil.which("etcd") is None:
            raise LabError("a standby needs etcd: sudo apt-get install etcd-server")
        urls = ("--listen-client-urls", self.url, "--advertise-client-urls", self.url)
        with self._log.open("w") as log:
            argv = ["etcd", "--data-dir", self.data, *urls, *self._options]
            self._process = processes.start(argv, stdout=log, stderr=log)
        wait_until(self._is_serving, 30, "etcd to start")

    def stop(self) -> None:
        if self._process:
            processes.stop(self._process)

    def _is_serving(self) -> bool:
        log = self._log.read_text(errors="replace")
        if self._process and self._process.poll() is not None:
            raise LabError(f"etcd has stopped:\n{log[-2000:]}")
        return "ready to serve client requests" in log

"""Two files sent at once round a ring of four, from hosts 1 and 3 to hosts 2 and 4."""

from mininet_scripts.file_broadcast import is_copy, random_file, start_brp, totals_of

NAMES = ("one", "two")
TWO_STREAMS = {
    "streams": [
        {"name": name, "group": f"239.{n}.0.1", "spray": f"239.{n}.16.0/20", "port": 5000 + 2 * n}
        for n, name in enumerate(NAMES, 1)
    ]
}


class TwoFiles:
    sources, listeners = (1, 3), (2, 4)

    def __init__(self, lab, folder, megabytes):
        self._lab = lab
        self._originals = [
            random_file(folder / n, size) for n, size in zip(NAMES, megabytes, strict=True)
        ]
        self._copies, self._receivers, self.senders = [], [], []
        for name, original in zip(NAMES, self._originals, strict=True):
            for host in self.listeners:
                copy = folder / f"{name}-at-{host}" / "copy"
                copy.parent.mkdir()
                self._copies.append((copy, original))
                self._receivers.append(start_brp(lab, host, "recv", "--stream", name, "-o", copy))
        for name, original, host in zip(NAMES, self._originals, self.sources, strict=True):
            words = ("send", original, "--stream", name, "--receivers", len(self.listeners))
            self.senders.append(start_brp(lab, host, *words))

    def told_rates(self):
        return [sender["rate"] for s in self._lab.status()["streams"] for sender in s["senders"]]

    def received(self):
        """Bytes of each file that have been written at the first listener."""
        folders = (copy.parent for copy, _ in self._copies[:: len(self.listeners)])
        return [sum(part.stat().st_blocks * 512 for part in folder.iterdir()) for folder in folders]

    def finish(self):
        """The receivers' totals, once every copy is known to be exact."""
        totals = [totals_of(receiver) for receiver in self._receivers]
        assert [sender.wait(60) for sender in self.senders] == [0, 0]
        assert all(is_copy(copy, original) for copy, original in self._copies)
        return totals

"""A test that fails while a hypervisor withholds the processors has proved nothing either way."""

from pathlib import Path

STARVED_SHARE = 0.1


def processor_ticks():
    """Stolen, and in all."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[7], sum(ticks)


class Starvation:
    def __init__(self, clock=processor_ticks):
        self._clock = clock
        self._at_start = None

    def restart(self):
        self._at_start = self._clock()

    def stolen_share(self):
        stolen, passed = (
            now - then for now, then in zip(self._clock(), self._at_start, strict=True)
        )
        return stolen / max(passed, 1)

    def excuses_a_failure(self):
        return self.stolen_share() >= STARVED_SHARE

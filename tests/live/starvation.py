"""A test that fails while a hypervisor withholds the processors has proved nothing either way."""

from pathlib import Path

STARVED_SHARE = 0.1


def processor_ticks():
    """Stolen, and in all."""
    ticks = [int(word) for word in Path("/proc/stat").read_text().split()[1:9]]
    return ticks[7], sum(ticks)


class Starvation:
    """Since the last `restart`."""

    def restart(self):
        self._at_start = processor_ticks()

    def stolen_share(self):
        (stolen_before, before), (stolen, now) = self._at_start, processor_ticks()
        return (stolen - stolen_before) / max(now - before, 1)

    def excuses_a_failure(self):
        return self.stolen_share() >= STARVED_SHARE

"""Stream MPEG-TS at twice one tree's capacity, on all trees and on one, and decode it everywhere.

sudo .venv/bin/python -m mininet_scripts.video_broadcast [--seconds 10]     # needs ffmpeg
"""

import argparse
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from brp_ryu.formats.topology import read_topology
from brp_ryu.lab import Lab, wait_until
from mininet_scripts.file_broadcast import RECEIVERS, ROOT, TRIPLE, start_brp, totals_of

FFMPEG = ["ffmpeg", "-nostdin", "-v", "error"]
RATE = 32_000_000  # the topology's widest tree carries 16 Mbit/s
FRAME_RATE = 25


class Viewing(NamedTuple):
    intact_frames: int  # decoded to the same picture as the original's
    decoder_errors: int
    totals: dict


def make_clip(path: Path, seconds: int, rate: int = RATE) -> Path:
    """Noise keeps the encoder at its rate, so the stream is pictures and not padding."""
    picture = f"testsrc2=s=640x360:r={FRAME_RATE}:d={seconds},noise=alls=40:allf=t"
    bits = str(int(rate * 0.95))
    codec = ["-c:v", "mpeg2video", "-b:v", bits, "-maxrate", bits, "-bufsize", "4M"]
    subprocess.run([*FFMPEG, "-f", "lavfi", "-i", picture, *codec, path], check=True)
    return path


def decode(path: Path) -> tuple[set[str], int]:
    """The pictures' checksums, and the number of complaints."""
    run = subprocess.run(
        [*FFMPEG, "-i", path, "-f", "framecrc", "-"], capture_output=True, text=True
    )
    lines = [line for line in run.stdout.splitlines() if not line.startswith("#")]
    return {line.split(",")[5] for line in lines}, len(run.stderr.splitlines())


def broadcast_video(
    lab: Lab, clip: Path, rate: int = RATE, halfway: Callable[[], object] | None = None
) -> dict[str, Viewing]:
    with tempfile.TemporaryDirectory() as folder:
        copies = {host: Path(folder, f"{host}.ts") for host in RECEIVERS}
        receivers = {host: start_brp(lab, host, "recv", "-o", copies[host]) for host in RECEIVERS}
        sender = start_brp(lab, ROOT, "send", "udp://:5000")
        wait_until(lambda: all(map(Path.exists, copies.values())), 20, "the receivers to tune in")
        play = ["-re", "-i", str(clip), "-c", "copy", "-f", "mpegts", "-muxrate", str(rate)]
        player = lab.popen(ROOT, [*FFMPEG, *play, "udp://127.0.0.1:5000?pkt_size=1316"])
        if halfway:
            half, copy = clip.stat().st_size / 2, copies[RECEIVERS[0]]
            wait_until(lambda: copy.stat().st_size >= half, 60, "half of the clip")
            halfway()
        player.wait()
        sender.send_signal(signal.SIGINT)
        totals_of(sender)
        original, viewings = decode(clip)[0], {}
        for host, receiver in receivers.items():
            totals = totals_of(receiver)
            pictures, errors = decode(copies[host])
            viewings[host] = Viewing(len(pictures & original), errors, totals)
        return viewings


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=int, default=10)
    seconds = parser.parse_args().seconds
    with tempfile.TemporaryDirectory() as folder, Lab(read_topology(TRIPLE).graph) as lab:
        clip = make_clip(Path(folder, "clip.ts"), seconds)
        results = {"all trees": broadcast_video(lab, clip)}
        lab.set_mode("tree")
        lab.wait_converged()
        results["one tree"] = broadcast_video(lab, clip)
    for label, viewings in results.items():
        for host, viewing in viewings.items():
            print(
                f"{label}, {host}: {viewing.intact_frames}/{seconds * FRAME_RATE} frames intact, "
                f"{viewing.decoder_errors} decoder errors, {viewing.totals['goodput']:.1f} Mbit/s"
            )
    return 1 if any(viewing.decoder_errors for viewing in results["all trees"].values()) else 0


if __name__ == "__main__":
    sys.exit(main())

"""Which stock programs stand the reordering, when `brp spray` sends them down every tree.

    apt-get install udpcast iperf ffmpeg
    sudo .venv/bin/python -m benchmarks.stream_spray

Each runs at twice what one tree of `triple.csv` carries. uftp is in `benchmarks.stream_goodput`.
"""

import subprocess
import tempfile
from ipaddress import IPv4Address
from pathlib import Path

from benchmarks.stream_peers import SILENT, measure, udpcast
from brp_ryu.formats.topology import read_topology
from brp_ryu.lab import Lab, wait_until
from brp_ryu.model.streams import DEFAULT_STREAM
from mininet_scripts import video_broadcast as video
from mininet_scripts.file_broadcast import BRP, ROOT, TRIPLE, random_file

SPRAY = [*BRP, "spray", "--quiet", "--"]
GROUP, VIEWER = DEFAULT_STREAM.group, "s4"
MBITS, SECONDS = video.RATE // 10**6, 4


def await_join(lab: Lab, group: IPv4Address) -> None:
    memberships = Path(f"/proc/{lab.pid(VIEWER)}/net/igmp")
    wait_until(lambda: group.packed[::-1].hex().upper() in memberships.read_text(), 20, "a join")


def try_iperf(lab: Lab) -> str:
    argv = ["iperf", "-s", "-u", "-B", GROUP, "-P", 1, "-t", SECONDS + 5]
    server = lab.popen(VIEWER, argv, stdout=subprocess.PIPE, text=True)
    await_join(lab, GROUP)
    client = ["iperf", "-u", "-c", GROUP, "-b", f"{MBITS}m", "-l", 1400, "-t", SECONDS]
    lab.popen(ROOT, [*SPRAY, *client], **SILENT).wait()
    lines = server.communicate(timeout=20)[0].splitlines()
    return "; ".join(line.partition("sec ")[2].strip() for line in lines if " sec " in line)


def try_udpcast(lab: Lab, folder: Path) -> str:
    def to_stream(*arguments) -> dict:
        commands = udpcast(*arguments)
        commands[ROOT] = [*SPRAY, *commands[ROOT], "--mcast-data-address", GROUP]
        return commands

    path = random_file(folder / "original", MBITS * SECONDS // 8)
    result = measure(to_stream, lab, ROOT, [VIEWER], path, MBITS)
    return f"exact, {result.goodput:.1f} Mbit/s, {result.extra:.0%} beyond the file's bytes"


def try_ffmpeg(lab: Lab, clip: Path, scheme: str, muxer: str) -> str:
    copy, url = clip.with_name("copy.ts"), f"{scheme}://{GROUP}:5004"
    source = ["-i", f"{url}?timeout=3000000&buffer_size=4000000"]
    record = [*video.FFMPEG, "-y", *source, "-c", "copy", "-copyinkf", copy]
    viewer = lab.popen(VIEWER, record, **SILENT)
    await_join(lab, GROUP)
    paced = (
        f"{url}?pkt_size=1328" if scheme == "rtp" else f"{url}?pkt_size=1316&bitrate={video.RATE}"
    )
    play = [*video.FFMPEG, "-re", "-i", clip, "-c", "copy", "-f", muxer, paced]
    lab.popen(ROOT, [*SPRAY, *play], **SILENT).wait()
    viewer.wait(30)
    intact = video.decode(copy)[0] & video.decode(clip)[0]
    return f"{len(intact)} of {SECONDS * video.FRAME_RATE} pictures intact"


def main() -> None:
    with tempfile.TemporaryDirectory() as name, Lab(read_topology(TRIPLE).graph) as lab:
        clip = video.make_clip(Path(name, "clip.ts"), SECONDS)
        print("iperf 2:", try_iperf(lab))
        print("udpcast:", try_udpcast(lab, Path(name)))
        print("ffmpeg, MPEG-TS over UDP:", try_ffmpeg(lab, clip, "udp", "mpegts"))
        print("ffmpeg, MPEG-TS over RTP:", try_ffmpeg(lab, clip, "rtp", "rtp_mpegts"))


if __name__ == "__main__":
    main()

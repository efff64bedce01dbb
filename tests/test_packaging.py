"""What a wheel must carry besides the code."""

import os
import subprocess
import sys

import pytest

from testkit.networks import TOP
from tests.distributions import build_sdist, build_wheel, copy_of_source, unpacked
from tests.tiers import first_in_ci


@pytest.mark.parametrize("built_from", first_in_ci(1, ["sdist", "checkout"]))
def test_a_wheel_has_the_hook_and_the_demo_finds_its_topologies(built_from, tmp_path):
    source = copy_of_source(tmp_path)
    if built_from == "sdist":
        source = build_sdist(source, tmp_path)
    site = unpacked(build_wheel(source, tmp_path), tmp_path)
    assert (site / "brp_ryu.pth").read_text() == (TOP / "brp_ryu.pth").read_text()

    def complaint(*words):
        argv = [sys.executable, "-m", "brp_ryu", "demo", *words]
        environment = {**os.environ, "PYTHONPATH": str(site)}
        done = subprocess.run(argv, env=environment, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 1
        return done.stderr

    names = sorted(path.name for path in (TOP / "topologies").glob("*.csv"))
    offered = complaint("donut").partition("one of ")[2].strip().split(", ")
    assert [f"{name}.csv" for name in offered] == names
    # A wrong root stops the demo after it has read the file, and before it needs root.
    said = complaint("triple", "--root", "nowhere")
    assert str(site) in said and "the root 'nowhere' is not a switch; there are s1" in said


def test_the_app_can_be_imported_without_a_manager():
    code = "from brp_ryu.app import BrpApp; print(BrpApp.OFP_VERSIONS)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[4]\n"

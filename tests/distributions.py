"""Builds the project as its users get it."""

import shutil
import subprocess
import sys
from pathlib import Path

from testkit.networks import TOP

PIP = [sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check"]
CONSTRAINTS = TOP / "scripts" / "constraints.txt"


def copy_of_source(folder):
    """A build writes beside its source, and would reuse what an earlier one left there."""
    left_out = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "build", "dist", "tests")

    def ignore(parent, names):
        environments = {name for name in names if Path(parent, name, "pyvenv.cfg").exists()}
        return left_out(parent, names) | environments

    return shutil.copytree(TOP, folder / "source", ignore=ignore)


def build_sdist(source, folder):
    code = "import sys; from setuptools import build_meta; build_meta.build_sdist(sys.argv[1])"
    subprocess.run([sys.executable, "-c", code, folder], cwd=source, check=True)
    (sdist,) = folder.glob("*.tar.gz")
    return sdist


def build_wheel(source, folder):
    """From a source folder or an sdist."""
    options = ["--no-deps", "--no-cache-dir", "--build-constraint", CONSTRAINTS]
    subprocess.run([*PIP, "wheel", *options, "--wheel-dir", folder, source], check=True)
    (wheel,) = folder.glob("*.whl")
    return wheel


def unpacked(wheel, folder):
    """Installs the wheel alone, into a folder to put on PYTHONPATH."""
    site = folder / "site"
    options = ["--no-deps", "--no-compile", "--target", site]
    subprocess.run([*PIP, "install", *options, wheel], check=True)
    return site

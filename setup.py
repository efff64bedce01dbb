"""Metadata is in setup.cfg; this only adds the files that live outside the package."""

from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithOutsideFiles(build_py):
    def run(self) -> None:
        super().run()
        topologies = str(Path(self.build_lib, "brp_ryu", "topologies"))
        self.mkpath(topologies)
        for file in Path("topologies").glob("*.csv"):
            self.copy_file(str(file), topologies)
        self.copy_file("brp_ryu.pth", self.build_lib)


setup(cmdclass={"build_py": BuildWithOutsideFiles})

"""Metadata is in setup.cfg; this only adds the .pth file, which setup.cfg cannot express."""

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildWithStartupHook(build_py):
    def run(self) -> None:
        super().run()
        self.mkpath(self.build_lib)
        self.copy_file("brp_ryu.pth", self.build_lib)


setup(cmdclass={"build_py": BuildWithStartupHook})

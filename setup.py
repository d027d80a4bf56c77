"""Metadata stays here: colcon cannot build a package that has a [project] table in pyproject.toml."""

import os
import subprocess
import sys
from glob import glob
from pathlib import Path
from xml.etree import ElementTree

from setuptools import Distribution, find_packages, setup

HERE = Path(__file__).parent
MANIFEST = ElementTree.parse(HERE / "package.xml").getroot()
NAME = MANIFEST.findtext("name")

REQUIREMENTS = [
    "backports.zstd; python_version < '3.14'",
    "zstandard",
    "lz4",
    "matplotlib>=3.5",
    "numba>=0.55,<0.69",  # base/jit/ uses its internals
    "numpy>=1.21",
    "pymap3d>=2.7",
    "PyYAML>=5.4",
    "rosbags>=0.11.9",
    "scipy>=1.8",
    "tqdm>=4.57",
    "transforms3d>=0.3.1",
]
ROS_WHEELS = [
    "ros-jazzy-rclpy==7.1.6",
    "ros-jazzy-rmw-fastrtps-cpp==8.4.3",
    "ros-jazzy-diagnostic-msgs==5.3.6",
    "ros-jazzy-geometry-msgs==5.3.6",
    "ros-jazzy-nav-msgs==5.3.6",
    "ros-jazzy-sensor-msgs==5.3.6",
    "ros-jazzy-std-srvs==5.3.6",
    "ros-jazzy-visualization-msgs==5.3.6",
]
WHERE_WHEELS_EXIST = "sys_platform == 'linux' and platform_machine == 'x86_64' and python_version < '3.14'"
UNDER_COLCON = "COLCON" in os.environ


class CompilingDistribution(Distribution):
    """Compiles what it has installed, so that a vehicle does not at boot. The nodes work even if that fails."""

    def run_command(self, command: str) -> None:
        super().run_command(command)
        done = self.get_command_obj(command)
        if command in ("install", "develop") and not getattr(done, "uninstall", False):
            folder = done.install_lib if command == "install" else HERE
            if subprocess.run([sys.executable, "-m", NAME, "compile"], cwd=folder).returncode:
                print(f"{NAME} is installed, but was not compiled.", file=sys.stderr)


setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    license=MANIFEST.findtext("license"),
    maintainer=MANIFEST.findtext("maintainer"),
    maintainer_email=MANIFEST.find("maintainer").get("email"),
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed", "*.html", "*.css", "*.js", "uplot/*"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*")),
    ],
    zip_safe=False,
    python_requires=">=3.10",
    # Under colcon, package.xml lists the dependencies. There the executables would check this list as soon as
    # pkg_resources is imported, as it is by Humble's numba, and refuse to run without rosbags, which apt lacks.
    install_requires=[] if UNDER_COLCON else REQUIREMENTS,
    # A wheel may be built on one machine for another, so after pip the user runs `gyroless compile`.
    distclass=CompilingDistribution if UNDER_COLCON else Distribution,
    extras_require={
        "ros": [f"{wheel}; {WHERE_WHEELS_EXIST}" for wheel in ROS_WHEELS],
        "test": ["pytest", "pytest-xdist", "hypothesis", "psutil"],
    },
    entry_points={
        "console_scripts": [
            f"gyroless = {NAME}.cli.main:main",
            f"observer_node = {NAME}.ros.observer_node:main",
            f"replay_node = {NAME}.ros.replay_node:main",
            f"sim_node = {NAME}.ros.sim_node:main",
        ]
    },
)

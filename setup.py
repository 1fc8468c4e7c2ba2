"""The library and the command line. CMakeLists.txt builds the messages and the nodes."""

import re
from pathlib import Path

from setuptools import find_packages, setup

HERE = Path(__file__).parent


def read(name: str) -> str:
    return (HERE / name).read_text(encoding="utf-8")


setup(
    name="netsynth_ros",
    version=re.findall(r'__version__ = "(.+)"', read("netsynth_ros/__init__.py"))[0],
    description="Plan the fewest sensors and relays that k-cover a map and form one radio network",
    license="Apache-2.0",
    python_requires=">=3.10",
    packages=[*find_packages(include=["netsynth_ros", "netsynth_ros.*"]), "netsynth_ros.presets"],
    package_dir={"netsynth_ros": "netsynth_ros", "netsynth_ros.presets": "config/presets"},
    package_data={"netsynth_ros": ["py.typed", "views/page.*"], "netsynth_ros.presets": ["*.yaml"]},
    install_requires=re.findall(r"(?m)^\w.*", read("requirements/core.txt")),  # not pip's options
    extras_require={"dask": ["distributed"]},
    entry_points={"console_scripts": ["netsynth = netsynth_ros.cli:main"]},
)

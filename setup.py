"""Builds the ROS-free wheel. The ROS package is built by CMakeLists.txt."""

from xml.etree import ElementTree

from setuptools import find_packages, setup

# Bags are read and written without ROS, so the wheel carries the message definitions.
DEFINITIONS = "hybrid_belief_ros.recordings.definitions"

setup(
    version=ElementTree.parse("package.xml").findtext("version"),
    packages=[*find_packages(include=["hybrid_belief_ros*"]), DEFINITIONS],
    package_dir={DEFINITIONS: "msg"},
    package_data={DEFINITIONS: ["*.msg"], "": ["py.typed", "*.html", "*.js"]},
)

"""One build description for pip and colcon. package.xml gives the name, version and maintainer."""

import os
from glob import glob
from xml.etree import ElementTree

from setuptools import find_packages, setup

PACKAGE = ElementTree.parse("package.xml")
NAME = PACKAGE.findtext("name")

# The community wheels of ROS 2 Kilted exist for these machines only.
WHEELS_FIT = (
    'sys_platform == "linux" and platform_machine == "x86_64"'
    ' and platform_python_implementation == "CPython" and python_version < "3.14"'
)
WHEELS = [
    "ros-rclpy[fastrtps]",
    "ros-diagnostic-msgs",
    "ros-geometry-msgs",
    "ros-nav-msgs",
    "ros-sensor-msgs",
    "ros-std-msgs",
    "ros-std-srvs",
]
# Their libraries would be loaded in place of those of a sourced ROS, and break it.
ROS = [] if os.environ.get("ROS_DISTRO") else [f"{wheel}; {WHEELS_FIT}" for wheel in WHEELS]
BAGS = ["mcap>=1.2.1", "rosbags>=0.11", "zstandard>=0.19"]
FORMATS = ["h5py>=3.6", "openpyxl>=3.0.9", "pyarrow>=10.0.1", "pyulog>=1.0"]
MPC = ["daqp>=0.11"]
# A sourced ROS has its own, which a wheel would hide.
ARMS = [] if os.environ.get("ROS_DISTRO") else ['pin>=3; sys_platform != "win32"']
PLOTS = ["jinja2>=3.0.3", "matplotlib>=3.5.1"]

setup(
    name=NAME,
    version=PACKAGE.findtext("version"),
    description=PACKAGE.findtext("description"),
    maintainer=PACKAGE.findtext("maintainer"),
    maintainer_email=PACKAGE.find("maintainer").get("email"),
    license=PACKAGE.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed", "*.html", "*.css", "*.js"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/config", sorted(glob("config/*.yaml") + glob("config/*.urdf"))),
        (f"share/{NAME}/launch", sorted(glob("launch/*.launch.py"))),
    ],
    # The lower bounds are the versions of ROS 2 Humble's Ubuntu. .ci/humble.txt tests them.
    install_requires=[
        "numpy>=1.21.5",
        "pandas>=1.3.5",
        "pyyaml>=5.4.1",
        "rich>=11.2",
        "scipy>=1.8",
        "sympy>=1.9",
    ],
    extras_require={
        "arms": ARMS,
        "bags": BAGS,
        "formats": FORMATS,
        "mpc": MPC,
        "plots": PLOTS,
        "demo": ROS + BAGS + FORMATS + MPC + PLOTS,  # all but Pinocchio, which is large
        "all": ROS + ARMS + BAGS + FORMATS + MPC + PLOTS,
        "test": ["hypothesis", "pytest", "pytest-xdist", "selenium"],
    },
    entry_points={
        "console_scripts": [
            "irl = irl_ros.cli.main:main",
            "irl_node = irl_ros.nodes.main:irl_node",
            "agent_node = irl_ros.nodes.main:agent_node",
        ]
    },
    zip_safe=False,
)

"""Parameters: one schema, read from a mapping or a ROS 2 parameter file."""

from irl_ros.config.files import load_config, read_parameters
from irl_ros.config.parsing import parse_config
from irl_ros.config.schema import Config
from irl_ros.config.shipped import shipped_path

__all__ = ["Config", "load_config", "parse_config", "read_parameters", "shipped_path"]

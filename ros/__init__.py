"""The ROS 2 node: messages in, messages out."""

from pathlib import Path

RVIZ_CONFIG = Path(__file__).parent / "wideberth.rviz"

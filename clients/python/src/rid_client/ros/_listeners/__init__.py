"""What each source of the wiring has last said. A listener knows no ROS and no clock."""

from ._base import Listener, Now, Warn
from ._group import GroupListener
from ._reading import PulseListener, ReadingListener
from ._sensor import SensorListener

__all__ = ["GroupListener", "Listener", "Now", "PulseListener", "ReadingListener", "SensorListener", "Warn"]

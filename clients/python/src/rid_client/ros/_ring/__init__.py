"""One ring of sectors around the robot, from whatever sensors it has and wherever they are.

`_frames` says where a sensor is. `_rays` and `_cloud` turn one message into a `View` of the sectors of a `Grid`.
`_own_angles` serves a scan that is not moved into a frame.
"""

from ._cloud import view_cloud
from ._frames import Frames, LateTransform, NoTransform, Pose
from ._grid import Grid, Unreadable, View, merge
from ._optics import NO_ECHO, Mask, Optics
from ._own_angles import OwnAngles
from ._rays import view_range, view_scan

__all__ = [
    "NO_ECHO",
    "Frames",
    "Grid",
    "LateTransform",
    "Mask",
    "NoTransform",
    "Optics",
    "OwnAngles",
    "Pose",
    "Unreadable",
    "View",
    "merge",
    "view_cloud",
    "view_range",
    "view_scan",
]

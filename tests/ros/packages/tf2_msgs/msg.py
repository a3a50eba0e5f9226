"""Stands in for tf2_msgs, which the wheels lack.

The middleware is given another type's name. What travels is a real `TFMessage`'s bytes, which the node reads raw.
"""

from rosbags.typesys import Stores, get_typestore
from std_msgs.msg import UInt8MultiArray

_STORE = get_typestore(Stores.ROS2_HUMBLE)


class TFMessage(UInt8MultiArray):
    def __new__(cls, transforms):
        name = "tf2_msgs/msg/TFMessage"
        return bytes(_STORE.serialize_cdr(_STORE.types[name](transforms), name))

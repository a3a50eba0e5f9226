"""The daemon and the node:  ros2 launch rid_ros guard.launch.py policies:=DIRECTORY wiring:=FILE"""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, ExecuteProcess
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node


def generate_launch_description() -> LaunchDescription:
    listen, metrics_listen = LaunchConfiguration("listen"), LaunchConfiguration("metrics_listen")
    policies = LaunchConfiguration("policies")
    return LaunchDescription(
        [
            DeclareLaunchArgument("wiring", description="the node's parameter file"),
            DeclareLaunchArgument("policies", default_value=".", description="a .vdta file, or a directory of them"),
            DeclareLaunchArgument("namespace", default_value="", description="the node's"),
            DeclareLaunchArgument("serve", default_value="true", description="false if a daemon is running already"),
            DeclareLaunchArgument("listen", default_value="127.0.0.1:50051", description="the wiring's `daemon`"),
            DeclareLaunchArgument("metrics_listen", default_value="127.0.0.1:9464", description="for Prometheus"),
            ExecuteProcess(
                cmd=["rid", "serve", "--policies", policies, "--listen", listen, "--metrics-listen", metrics_listen],
                condition=IfCondition(LaunchConfiguration("serve")),
                output="screen",
                respawn=True,
                respawn_delay=1.0,
            ),
            Node(
                package="rid_ros",
                executable="node",
                namespace=LaunchConfiguration("namespace"),
                # Not as `parameters`, so that only the node reads the file.
                arguments=["--ros-args", "--params-file", LaunchConfiguration("wiring")],
                output="screen",
                respawn=True,
                respawn_delay=1.0,
            ),
        ]
    )

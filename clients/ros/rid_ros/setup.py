from setuptools import setup

setup(
    name="rid_ros",
    version="0.1.0",
    packages=[],
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/rid_ros"]),
        ("share/rid_ros", ["package.xml"]),
        ("share/rid_ros/launch", ["launch/guard.launch.py"]),
        ("lib/rid_ros", ["scripts/node"]),
    ],
)

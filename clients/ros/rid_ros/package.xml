<?xml version="1.0"?>
<package format="3">
  <name>rid_ros</name>
  <version>0.1.0</version>
  <description>Starts the rid runtime-assurance daemon and its ROS 2 node. It needs rid and rid-client[ros].</description>
  <!-- The format requires an address. This one is in a domain that is reserved for having none. -->
  <maintainer email="rid@example.invalid">The rid project</maintainer>
  <license>MIT</license>
  <license>Apache-2.0</license>

  <exec_depend>diagnostic_msgs</exec_depend>
  <exec_depend>launch</exec_depend>
  <exec_depend>launch_ros</exec_depend>
  <exec_depend>rclpy</exec_depend>
  <exec_depend>std_msgs</exec_depend>
  <exec_depend>tf2_msgs</exec_depend>
  <exec_depend>visualization_msgs</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>

rid:
  ros__parameters:
    daemon: 127.0.0.1:50051
    vehicle_id: robot-1
    policy_set: turtlebot
    frame: base_link
    tick: {topic: scan}
    inputs:
      ranges: {topic: scan, type: sensor_msgs/msg/LaserScan, timeout: 0.3, max_age: 0.4, bins: 72}
      speed: {topic: odom, type: nav_msgs/msg/Odometry, field: twist.twist.linear.x, timeout: 0.5}
      estop: {topic: estop, type: std_msgs/msg/Bool, timeout: 0, initial: 0}
      ack: {topic: ack, type: std_msgs/msg/Bool, timeout: 0, initial: 0}
    groups:
      planner: {topic: cmd_vel, timeout: 0.5}
    command:
      topic: cmd_vel_safe
      type: geometry_msgs/msg/Twist
      fields: {v: linear.x, w: angular.z}

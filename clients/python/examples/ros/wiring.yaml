# A planner on cmd_vel_nav, guarded by the zones recipe.
rid:
  ros__parameters:
    daemon: 127.0.0.1:50051
    vehicle_id: robot-1
    policy_set: zones
    tick: {topic: scan}
    inputs:
      ranges: {topic: scan, type: sensor_msgs/msg/LaserScan, field: ranges, timeout: 0.25, bins: 1080}
    groups:
      planner: {topic: cmd_vel_nav, timeout: 0.5}
    command:
      topic: cmd_vel
      type: geometry_msgs/msg/Twist
      fields: {v: linear.x, w: angular.z}

# Made up, with each kind of zone.
local_costmap:
  local_costmap:
    ros__parameters:
      footprint: "[[0.19, 0.14], [0.19, -0.14], [-0.19, -0.14], [-0.19, 0.14]]"
collision_monitor:
  ros__parameters:
    base_frame_id: base_link
    source_timeout: 1.0
    stop_pub_timeout: 0.5
    polygons: [Stop, slow-down, Limit, Approach, BySpeed, Unused]
    Stop: {type: polygon, points: [0.35, 0.1, 0.35, -0.1, 0, -0.1, 0, 0.1], action_type: stop, max_points: 3}
    slow-down: {type: polygon, points: "[[0.3, 0.8], [0.3, 0.4], [-0.3, 0.4], [-0.3, 0.8]]", action_type: slowdown, slowdown_ratio: 0.25}
    Limit: {type: circle, radius: 1.0, action_type: limit, linear_limit: 0.4, angular_limit: 0.5, visualize: true}
    Approach: {type: polygon, action_type: approach, time_before_collision: 2.0}
    BySpeed:
      type: velocity_polygon
      action_type: stop
      velocity_polygons: [back, rest]
      back: {points: "[[0, 0.2], [0, -0.2], [-0.9, -0.2], [-0.9, 0.2]]", linear_min: -1.0, linear_max: -0.01, theta_min: -2.0, theta_max: 2.0}
      rest: {points: "[[0.1, 0.1], [0.1, -0.1], [-0.1, 0]]", linear_min: -1.0, linear_max: 1.0, theta_min: -2.0, theta_max: 2.0}
    Unused: {type: circle, radius: 9.0, action_type: stop, enabled: false}
    observation_sources: [scan]
    scan: {type: scan, topic: scan}

/**:
  ros__parameters:
    locks:
      input: {topic: heartbeat, timeout: 1.0, priority: 255}
twist_mux:
  ros__parameters:
    topics:
      navigation: {topic: nav_vel, timeout: 1.0, priority: 10}
      joy-stick: {topic: joy_vel, timeout: 1.0, priority: 100}
      never: {topic: never_vel, timeout: 1.0, priority: 0}
    locks:
      pause: {topic: pause, timeout: 0.0, priority: 100}
      idle: {topic: unused, timeout: 0.0, priority: 5}

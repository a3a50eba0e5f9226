"""The program `rid-ros`, which `docs/ros.md` describes. Nothing in here is API."""

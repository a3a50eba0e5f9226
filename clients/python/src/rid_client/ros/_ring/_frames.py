"""Where each frame of the robot is, as `/tf_static` and `/tf` tell it.

Frames form a tree, in which each has a link to its parent. A pose is found by going up from both frames to the one
that they share. A link that moves is read at the time of the sensor's message, between the two samples around it.
"""

import math
from bisect import bisect_right
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._fields import seconds

_MAX_FRAMES, _MAX_SAMPLES = 4096, 2048
#: A sample this much older than the newest shows that the clock has gone back.
_JUMP = 10.0
#: In radians and in metres: how far a joint may have moved since its last sample, for that to stand in.
_DRIFT = 0.01
#: A link's first sample shows no speed. It stands in for about as long as the next usually takes.
_LONE = 0.06
_BASES = ("base_link", "base_footprint")


class NoTransform(Exception):
    pass


class LateTransform(NoTransform):
    """The frames are linked, and the sample for that time may yet come."""


class Pose(NamedTuple):
    """Takes a point `p` to `rotation @ p + origin`."""

    rotation: NDArray[np.float64]
    origin: NDArray[np.float64]

    @classmethod
    def of_mount(cls, mount: list[float]) -> "Pose":
        """From x, y, z, roll, pitch and yaw, as in URDF."""
        pose = cls(np.eye(3), np.zeros(3))
        for axis, angle in enumerate(mount[3:]):
            turn = [math.sin(angle / 2) * (it == axis) for it in range(3)]
            pose = pose.then(_pose((0, 0, 0, *turn, math.cos(angle / 2))))
        return cls(pose.rotation, np.array(mount[:3], float))

    def then(self, outer: "Pose") -> "Pose":
        return Pose(outer.rotation @ self.rotation, outer.rotation @ self.origin + outer.origin)

    def inverse(self) -> "Pose":
        return Pose(self.rotation.T, -self.rotation.T @ self.origin)


_IDENTITY = Pose(np.eye(3), np.zeros(3))
#: A translation, and then a quaternion of length 1 with `w` last.
_Sample = tuple[float, ...]


def _pose(sample: _Sample) -> Pose:
    x, y, z, w = sample[3:]
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]], float)
    return Pose(np.eye(3) + 2 * w * cross + 2 * cross @ cross, np.array(sample[:3], float))


def _half_turn(one: _Sample, other: _Sample) -> tuple[float, float]:
    """Half the angle between two samples, and the sign that takes the short way to the second."""
    cosine = sum(a * b for a, b in zip(one[3:], other[3:], strict=True))
    return math.acos(min(abs(cosine), 1)), math.copysign(1, cosine)


def _between(one: _Sample, other: _Sample, share: float) -> _Sample:
    angle, sign = _half_turn(one, other)
    first, second = (math.sin(it * angle) / math.sin(angle) if angle > 1e-6 else it for it in (1 - share, share))
    weights = [(1 - share, share)] * 3 + [(first, sign * second)] * 4
    return tuple(u * a + v * b for (u, v), a, b in zip(weights, one, other, strict=True))


@dataclass
class _Link:
    parent: str
    fixed: Pose | None = None
    stamps: list[float] = field(default_factory=list)
    samples: list[_Sample] = field(default_factory=list)

    def add(self, stamp: float, sample: _Sample) -> None:
        if self.stamps and stamp < self.stamps[-1] - _JUMP:
            self.stamps, self.samples = [], []
        place = bisect_right(self.stamps, stamp)
        start = place - (place > 0 and self.stamps[place - 1] == stamp)
        self.stamps[start:place], self.samples[start:place] = [stamp], [sample]
        del self.stamps[:-_MAX_SAMPLES], self.samples[:-_MAX_SAMPLES]

    def at(self, stamp: float, timeout: float) -> Pose | None:
        if self.fixed:
            return self.fixed
        after = bisect_right(self.stamps, stamp)
        if 0 < after < len(self.stamps) and (gap := self.stamps[after] - self.stamps[after - 1]) <= 4 * timeout:
            share = (stamp - self.stamps[after - 1]) / gap
            return _pose(_between(self.samples[after - 1], self.samples[after], share))
        # With no sample on one side, the nearest stands in for as long as the joint cannot have moved far.
        nearest, beyond = (after - 1, after - 2) if after else (0, 1)
        age = abs(stamp - self.stamps[nearest])
        is_still = age <= _LONE if len(self.stamps) == 1 else age * self._speed(nearest, beyond) <= _DRIFT
        return _pose(self.samples[nearest]) if is_still and age <= timeout else None

    def _speed(self, one: int, other: int) -> float:
        a, b = self.samples[one], self.samples[other]
        return max(2 * _half_turn(a, b)[0], math.dist(a[:3], b[:3])) / abs(self.stamps[one] - self.stamps[other])


class Frames:
    def __init__(self, timeout: float) -> None:
        """`timeout` is how long a sample of `/tf` may stand in for one that has not come."""
        self._timeout = timeout
        #: By child.
        self._links: dict[str, _Link] = {}
        #: The poses that no moving link has a part in.
        self._fixed: dict[tuple[str, str], Pose] = {}

    def hear(self, message: Any, is_static: bool) -> None:
        for it in message.transforms:
            parent, child = it.header.frame_id.lstrip("/"), it.child_frame_id.lstrip("/")
            shift, turn = it.transform.translation, it.transform.rotation
            length = math.hypot(turn.x, turn.y, turn.z, turn.w)
            is_sound = abs(length - 1) < 0.1 and math.isfinite(shift.x + shift.y + shift.z) and parent != child
            if not is_sound or (child not in self._links and len(self._links) >= _MAX_FRAMES):
                continue
            sample = (shift.x, shift.y, shift.z, turn.x / length, turn.y / length, turn.z / length, turn.w / length)
            link = self._links.get(child)
            if is_static or not link or link.fixed or link.parent != parent:
                link = self._links[child] = _Link(parent, _pose(sample) if is_static else None)
                self._fixed.clear()
            if not is_static:
                link.add(seconds(it.header.stamp), sample)

    def forget_motion(self) -> None:
        self._links = {child: link for child, link in self._links.items() if link.fixed}

    def _ancestry(self, frame: str) -> list[str]:
        """From the frame itself up to its root, or once round a loop."""
        line = {frame: None}
        while frame in self._links and (frame := self._links[frame].parent) not in line:
            line[frame] = None
        return list(line)

    def base_of(self, frame: str) -> str:
        """The robot's own frame by ROS's convention, or else the last one that this is fixed to."""
        line = self._ancestry(frame.lstrip("/"))
        named = (it for it in line if it.rsplit("/")[-1] in _BASES)
        return next(named, None) or next((it for it in line[:-1] if not self._links[it].fixed), line[-1])

    def is_above(self, frame: str, other: str) -> bool:
        """Whether `other` moves about in `frame`, as a robot does in its map."""
        line = self._ancestry(other)
        return frame in line and not all(self._links[it].fixed for it in line[: line.index(frame)])

    def pose(self, frame: str, target: str, stamp: float) -> Pose:
        """Where `frame` was in `target` at that time."""
        frame, target = frame.lstrip("/"), target.lstrip("/")
        if known := self._fixed.get((frame, target)):
            return known
        up, down = self._ancestry(frame), self._ancestry(target)
        if not frame or (shared := next((it for it in up if it in down), None)) is None:
            raise NoTransform(f"has no transform from {frame!r} to {target!r}")
        up, down = up[: up.index(shared)], down[: down.index(shared)]
        pose = self._along(up, stamp).then(self._along(down, stamp).inverse())
        if all(self._links[child].fixed for child in up + down):
            self._fixed[frame, target] = pose
        return pose

    def _along(self, children: list[str], stamp: float) -> Pose:
        pose = _IDENTITY
        for child in children:
            link = self._links[child]
            if not (step := link.at(stamp, self._timeout)):
                raise LateTransform(f"has no transform from {child!r} to {link.parent!r} for the time of its stamp")
            pose = pose.then(step)
        return pose

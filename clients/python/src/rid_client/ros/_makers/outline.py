"""A robot's outline from above: around a circle, or around the collision shapes of its URDF."""

import itertools
import math
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np

from .._ring import Pose
from .draft import Corners

_SIDES = 12
_MAX_LINKS = 4096
_ORIGIN = Pose.of_mount([0] * 6)


class Body(NamedTuple):
    points: Corners
    height: float
    #: Their files are not in a bag.
    has_meshes: bool


def around(points: Corners, radius: float = 0) -> Corners:
    """The corners of a convex polygon that holds the points, and a circle of this radius about the origin."""
    normals = np.exp(2j * math.pi * np.arange(_SIDES) / _SIDES)
    reaches = [max([radius, *(x * it.real + y * it.imag for x, y in points)]) for it in normals]
    step, corners = math.tau / _SIDES, list[tuple[float, float]]()
    for normal, reach, following in zip(normals, reaches, reaches[1:] + reaches[:1], strict=True):
        corner = normal * complex(reach, (following - reach * math.cos(step)) / math.sin(step))
        if all(abs(corner - complex(*known)) > 1e-3 for known in corners):
            corners.append((round(float(corner.real), 3), round(float(corner.imag), 3)))
    return corners


def _numbers(element: ElementTree.Element | None, key: str, default: str) -> list[float]:
    return [float(word) for word in (default if element is None else element.get(key, default)).split()]


def _origin(element: ElementTree.Element) -> Pose:
    origin = element.find("origin")
    return Pose.of_mount(_numbers(origin, "xyz", "0 0 0") + _numbers(origin, "rpy", "0 0 0"))


def _surface(shape: ElementTree.Element) -> list[tuple[float, ...]]:
    """Points whose hull holds it."""
    if shape.tag == "box":
        return list(itertools.product(*((-size / 2, size / 2) for size in _numbers(shape, "size", ""))))
    [radius] = _numbers(shape, "radius", "")
    [length] = _numbers(shape, "length", str(2 * radius))
    return [(x, y, z) for x, y in around([], radius) for z in (-length / 2, length / 2)]


def body_of(urdf: str, frame: str) -> Body | None:
    """With every joint at zero. None if the text is no URDF with that frame."""
    try:
        robot = ElementTree.fromstring(urdf)
        parents = {
            child.attrib["link"]: (parent.attrib["link"], _origin(joint))
            for joint in robot.findall("joint")[:_MAX_LINKS]
            for child, parent in zip(joint.findall("child"), joint.findall("parent"), strict=True)
        }

        def in_root(link: str) -> Pose:
            pose = _ORIGIN
            for _ in range(min(len(parents), 64)):
                link, step = parents.get(link, (link, _ORIGIN))
                pose = pose.then(step)
            return pose

        links = {link.attrib["name"]: link for link in robot.findall("link")[:_MAX_LINKS]}
        to_frame = in_root(next(name for name in (frame, frame.rsplit("/")[-1]) if name in links)).inverse()
        points, has_meshes = [], False
        for name, link in links.items():
            for collision in link.findall("collision"):
                pose = _origin(collision).then(in_root(name)).then(to_frame)
                for shape in collision.findall("geometry/*"):
                    is_known = shape.tag in ("box", "cylinder", "sphere")
                    points += [pose.rotation @ point + pose.origin for point in _surface(shape)] if is_known else []
                    has_meshes |= not is_known
    except (ElementTree.ParseError, LookupError, ValueError, StopIteration):
        return None
    if not points or not (np.abs(points) < 100).all():
        return None
    return Body([(float(x), float(y)) for x, y, _ in points], float(max(z for *_, z in points)), has_meshes)

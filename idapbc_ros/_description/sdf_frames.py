"""The frames of an SDF model: its links, joints, frames and nested models, and where they are."""

from __future__ import annotations

from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import expressions, limits, rotations
from idapbc_ros._description.conversion import pose
from idapbc_ros._errors import InputError, unknown

_MODEL = "__model__"


def text(owner: Element, tag: str) -> str:
    """Return the text of a tag, or nothing."""
    return (owner.findtext(tag) or "").strip()


def is_true(word: str | None) -> bool:
    """Read a boolean."""
    return (word or "").strip().lower() in ("true", "1")


def numbers(owner: Element, tag: str, *default: float) -> list[float]:
    """Return as many numbers as the default has."""
    words, where = text(owner, tag).split(), f"{owner.tag} '{owner.get('name', '')}', <{tag}>"
    try:
        values = [
            float(word) if word.lower().lstrip("+-") == "inf" else expressions.number(word)
            for word in words
        ]
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
    if words and len(values) != len(default):
        raise InputError(f"{where}: expected {len(default)} number(s), found {len(values)}")
    if "limit" not in tag and max(map(abs, values), default=0) > 1e12:
        raise InputError(f"{where}: a number is too large")
    return values or list(default)


def own_pose(owner: Element, tag: str = "pose") -> Array:
    """Return a ``<pose>`` as it is written, in angles or as a quaternion."""
    element = owner.find(tag)
    if element is not None and element.get("rotation_format") == "quat_xyzw":
        *origin, x, y, z, w = numbers(owner, tag, 0, 0, 0, 0, 0, 0, 1)
        if not any((w, x, y, z)):
            raise InputError(f"the quaternion of '{owner.get('name', '')}' is zero")
        return pose(rotations.from_quaternion((w, x, y, z)), tuple(origin))
    values = np.array(numbers(owner, tag, 0, 0, 0, 0, 0, 0))
    unit = np.pi / 180 if element is not None and is_true(element.get("degrees")) else 1.0
    return pose(rotations.from_rpy(list(unit * values[3:])), values[:3])


@dataclass(frozen=True)
class Part:
    """An element with a frame. ``scope`` is the prefix of the names that it can see."""

    element: Element
    scope: str


class Frames:
    """``parts`` has each by its full name, such as ``arm::elbow``."""

    def __init__(self, model: Element) -> None:
        self.parts: dict[str, Part] = {}
        self._top = model
        self._places = {"": np.eye(4)}
        self._gather(model, "")

    def _gather(self, model: Element, scope: str) -> None:
        if (include := model.find("include")) is not None:
            raise InputError(
                f"<include> of '{text(include, 'uri')}' is not supported; "
                "'gz sdf -p FILE' prints the model with it in place"
            )
        for element in model:
            if element.tag in ("link", "joint", "frame", "model"):
                name = scope + element.get("name", "").strip()
                # Before SDF 1.7 a joint could share a link's name.
                key = (
                    f"{name} " if element.tag == "joint" and self._is_link(model, element) else name
                )
                if name == scope or key in self.parts:
                    raise InputError(f"a <{element.tag}> has no name, or one in use: '{name}'")
                self.parts[key] = Part(element, scope)
                if len(self.parts) > limits.LINKS:
                    raise InputError(f"the model has more than the limit of {limits.LINKS} parts")
                if element.tag == "model":
                    self._gather(element, f"{name}::")

    @staticmethod
    def _is_link(model: Element, joint: Element) -> bool:
        return any(link.get("name") == joint.get("name") for link in model.iterfind("link"))

    def full(self, scope: str, name: str) -> str:
        """Return the full name of what is called ``name`` in a scope. The top model's is empty."""
        name = (scope + name).removesuffix(_MODEL).removesuffix("::")
        name = name if name in self.parts else name.removeprefix(f"{self._top.get('name')}::")
        if name and name not in self.parts:
            raise InputError(unknown("frame", name, self.parts))
        return name

    def within(self, element: Element, scope: str, default: Array, depth: int = 0) -> Array:
        """Return an element's frame, whose ``<pose>`` is in ``default`` unless it names another."""
        written = element.find("pose")
        if other := "" if written is None else written.get("relative_to", "").strip():
            default = self.place(self.full(scope, other), depth + 1)
        return np.asarray(default @ own_pose(element))

    def place(self, name: str, depth: int = 0) -> Array:
        """Return a part's frame in the top model's."""
        if name not in self._places:
            if depth > limits.NESTING * 4:
                raise InputError(f"the pose of '{name}' is relative to itself, in a circle")
            element, scope = self.parts[name].element, self.parts[name].scope
            written = element.find("pose")
            other = "" if written is None else written.get("relative_to", "").strip()
            other = other or text(element, "child") or element.get("attached_to", "").strip()
            if element.get("placement_frame"):
                raise InputError(f"the placement_frame of '{name}' is not supported")
            base = self.place(self.full(scope, other or _MODEL), depth + 1)
            self._places[name] = base @ own_pose(element)
        return self._places[name]

    def link_of(self, scope: str, name: str) -> str:
        """Return the link to which a frame is attached."""
        for _ in range(limits.NESTING):
            name = self.full(scope, name or _MODEL)
            part = self.parts.get(name, Part(self._top, ""))
            element, scope = part.element, part.scope
            if element.tag == "link":
                return name
            if element.tag == "model":
                first = [*element.iterfind("link"), *element.iterfind("model"), element][0]
                scope, name = f"{name}::" * bool(name), first.get("name", "")
                name = element.get("canonical_link") or name
            else:
                name = text(element, "child") or element.get("attached_to", "").strip()
        raise InputError(f"the frame '{name}' is attached to itself, in a circle")

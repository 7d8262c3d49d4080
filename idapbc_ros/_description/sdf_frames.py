"""The frames of an SDF model: its links, joints, frames and nested models, and where they are."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import chain
from xml.etree.ElementTree import Element

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description import expressions, limits, rotations
from idapbc_ros._description.conversion import pose
from idapbc_ros._errors import InputError, unknown

_MODEL = "__model__"
_PARTS = ("link", "joint", "frame", "model")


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


def relative_to(owner: Element) -> str:
    """Return the name of the frame in which an element's ``<pose>`` is given, if it names one."""
    written = owner.find("pose")
    return "" if written is None else written.get("relative_to", "").strip()


@dataclass(frozen=True)
class Part:
    """An element with a frame. ``scope`` is the prefix of the names that it can see."""

    element: Element
    scope: str


class Frames:
    """``parts`` has each by its full name, such as ``arm::elbow``."""

    def __init__(self, model: Element) -> None:
        for tag in _PARTS:
            limits.check_part_count(tag, sum(len(x.findall(tag)) for x in model.iter("model")))
        self.parts: dict[str, Part] = {}
        self._top = model
        # Each part's frame in that of the model which holds it.
        self._local: dict[str, Array] = {}
        self._gather(model, "")

    def _gather(self, model: Element, scope: str) -> None:
        if (include := model.find("include")) is not None:
            raise InputError(
                f"<include> of '{text(include, 'uri')}' is not supported; "
                "'gz sdf -p FILE' prints the model with it in place"
            )
        links = {link.get("name") for link in model.iterfind("link")}
        for element in model:
            if element.tag in _PARTS:
                name = key = scope + element.get("name", "").strip()
                # Before SDF 1.7 a joint could share a link's name.
                if element.tag == "joint" and element.get("name") in links:
                    key = f"{name} "
                if name == scope or key in self.parts:
                    raise InputError(f"a <{element.tag}> has no name, or one in use: '{name}'")
                self.parts[key] = Part(element, scope)
                if element.tag == "model":
                    self._gather(element, f"{name}::")

    def full(self, scope: str, name: str) -> str:
        """Return the full name of what is called ``name`` in a scope. The top model's is empty."""
        name = (scope + name).removesuffix(_MODEL).removesuffix("::")
        name = name if name in self.parts else name.removeprefix(f"{self._top.get('name')}::")
        if name and name not in self.parts:
            raise InputError(unknown("frame", name, self.parts))
        return name

    def within(self, element: Element, scope: str, default: Array) -> Array:
        """Return an element's frame, whose ``<pose>`` is in ``default`` unless it names another."""
        if other := relative_to(element):
            default = self.place(self.full(scope, other))
        return np.asarray(default @ own_pose(element))

    def place(self, name: str) -> Array:
        """Return a part's frame in the top model's."""
        for step in self._path("", name):
            self._resolve(step)
        return self._seen_from("", name)

    def top_pose(self) -> Array:
        """Return the top model's frame. Its ``<pose>`` is that of its ``placement_frame``."""
        placed = self.place(self._placement(self._top, ""))
        return np.asarray(own_pose(self._top) @ np.linalg.inv(placed))

    def _placement(self, model: Element, inside: str) -> str:
        return self.full(inside, model.get("placement_frame", "").strip() or _MODEL)

    def _path(self, scope: str, name: str) -> list[str]:
        """Return a part, and then the nested models that hold it, as far out as ``scope``."""
        path = []
        while name and name != scope.removesuffix("::"):
            path.append(name)
            name = self.parts[name].scope.removesuffix("::")
        return path

    def _seen_from(self, scope: str, name: str) -> Array:
        frame: Array = np.eye(4)
        for step in self._path(scope, name):
            frame = self._local[step] @ frame
        return frame

    def _resolve(self, wanted: str) -> None:
        """Work out a part's local frame, after those that it rests on.

        A chain of poses may be as long as the model, so this keeps a stack of its own.
        """
        stack, waiting = [wanted], {wanted}
        while wanted not in self._local:
            name = stack[-1]
            element, scope = self.parts[name].element, self.parts[name].scope
            default = text(element, "child") or element.get("attached_to", "").strip() or _MODEL
            base = self.full(scope, relative_to(element) or default)
            inside = f"{name}::"
            placed = self._placement(element, inside) if element.tag == "model" else name
            needed = self._path(scope, base) + self._path(inside, placed)
            missing = next((step for step in needed if step not in self._local), None)
            if missing in waiting:
                raise InputError(f"the pose of '{name}' is relative to itself, in a circle")
            if missing:
                stack.append(missing)
                waiting.add(missing)
            else:
                placement = self._seen_from(scope, base) @ own_pose(element)
                self._local[name] = placement @ np.linalg.inv(self._seen_from(inside, placed))
                stack.pop()

    def link_of(self, scope: str, name: str) -> str:
        """Return the link to which a frame is attached."""
        for _ in range(limits.NESTING):
            name = self.full(scope, name or _MODEL)
            part = self.parts.get(name, Part(self._top, ""))
            element, scope = part.element, part.scope
            if element.tag == "link":
                return name
            if element.tag == "model":
                first = next(chain(element.iterfind("link"), element.iterfind("model")), element)
                scope = f"{name}::" if name else ""
                name = element.get("canonical_link") or first.get("name", "")
            else:
                name = text(element, "child") or element.get("attached_to", "").strip()
        raise InputError(f"the frame '{name}' is attached to itself, in a circle")

"""An SDF model as URDF elements."""

from __future__ import annotations

import re
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from idapbc_ros._arrays import Array
from idapbc_ros._description.conversion import Conversion, Motor, origin_of
from idapbc_ros._description.robot import Joint, Link, Shape
from idapbc_ros._description.sdf_frames import Frames, is_true, numbers, own_pose, relative_to, text
from idapbc_ros._description.urdf import INERTIA_KEYS, KINDS, NO_BALLS, SHAPE_KEYS
from idapbc_ros._errors import InputError

# The commands that Gazebo's systems give to the joints that they name.
_SYSTEMS = {"apply.?joint.?force": "effort", "joint.?controller|diff.?drive": "velocity"}
# SDF's default, in m/s².
_GRAVITY = (0.0, 0.0, -9.8)


def from_sdf(root: Element) -> Element:
    """Read the one model that has joints, from a model file or a world."""
    models = [m for m in (*root.findall("model"), *root.findall("world/model")) if _moves(m)]
    if len(models) != 1:
        names = ", ".join(model.get("name", "") for model in models)
        raise InputError(
            f"it has several models with joints, {names}; give a file with one"
            if models
            else "it has no <model> with a joint; if a world includes the robot, give that file"
        )
    gravity = numbers(root, "world/gravity", *numbers(root, "world/physics/gravity", *_GRAVITY))
    version = [int(part) for part in re.findall(r"\d{1,4}", root.get("version", "1.7"))]
    if version < [1, 7]:
        # SDF 1.7 renamed this attribute.
        for written in root.iter("pose"):
            if "frame" in written.attrib:
                written.set("relative_to", written.attrib["frame"])
    frames = Frames(models[0])
    in_world = _world_frame(root, relative_to(models[0])) @ frames.top_pose()
    reader = _Reader(models[0], frames, in_world, np.array(gravity), old_axes=version < [1, 5])
    urdf = reader.made.to_urdf()
    urdf.extend(models[0].findall("ros2_control"))
    gazebo = Element("gazebo")
    gazebo.extend([*models[0].iter("plugin"), *models[0].iter("fluid_added_mass")])
    decays = models[0].iter("velocity_decay")
    gazebo.extend(decay for decay in decays if "".join(decay.itertext()).strip(" \t\n\r0."))
    urdf.extend([gazebo] * len(gazebo[:1]))
    return urdf


def _moves(model: Element) -> bool:
    has_joints = model.find(".//joint") is not None or model.find("include") is not None
    return has_joints and not is_true(text(model, "static"))


def _world_frame(root: Element, name: str) -> Array:
    """Return the frame that a world's ``<frame>`` or ``<model>`` of this name has in the world."""
    if name in ("", "world"):
        return np.eye(4)
    world = Element("model")
    world.append(Element("frame", name="world"))
    world.extend(root.findall("world/frame"))
    world.extend(x for x in root.iterfind("world/model") if x.find(".//include") is None)
    frames = Frames(world)
    return frames.place(frames.full("", name))


class _Reader:
    def __init__(
        self, model: Element, frames: Frames, in_world: Array, gravity: Array, old_axes: bool
    ) -> None:
        self.frames, self._old_axes = frames, old_axes
        parts = self.frames.parts
        self.made = made = Conversion(model.get("name", "robot"), {*parts, "world"})
        world = made.upright(gravity) @ in_world
        links = {name: self._link(name) for name in self._named("link") if name != "world"}
        carried: dict[str, str] = {}
        for name in self._named("joint"):
            element, scope = parts[name].element, parts[name].scope
            parent, child = (
                "world" if end == "world" else self.frames.link_of(scope, end)
                for end in (text(element, "parent") or "?", text(element, "child") or "?")
            )
            if child == "world" or carried.setdefault(child, name) != name:
                raise InputError(
                    f"joint '{name.strip()}' makes a closed loop at '{child}'; only trees, with "
                    "each link the child of one joint, are supported"
                )
            into = world if parent == "world" else np.linalg.inv(self.frames.place(parent))
            chain = [(self._joint(name), into @ self.frames.place(name))]
            made.hang(parent, links[child], chain, into @ self.frames.place(child))
        for name in [name for name in links if name not in carried]:
            frame = world @ self.frames.place(name)
            if np.allclose(frame[:3, :3], np.eye(3), rtol=0, atol=1e-14):
                made.links.append(links[name])
            else:
                made.links.append(base := Link(made.unused("ground")))
                made.weld(base.name, links[name], frame)
        self._read_systems(model)

    def _named(self, tag: str) -> list[str]:
        return [name for name, part in self.frames.parts.items() if part.element.tag == tag]

    def _link(self, name: str) -> Link:
        """SDF's default body has a mass of 1 kg and a unit inertia."""
        element, scope = self.frames.parts[name].element, self.frames.parts[name].scope
        if text(element, "gravity").lower() in ("false", "0"):
            raise InputError(f"link '{name}' has its <gravity> off, which cannot be modelled")
        if any(is_true(inertial.get("auto")) for inertial in element.iterfind("inertial")):
            raise InputError(
                f"link '{name}' has <inertial auto>; 'gz sdf -p --expand-auto-inertials FILE' "
                "prints the model with the numbers"
            )
        place, shapes = self.frames.place(name), []

        def local(child: Element) -> Array:
            return np.linalg.solve(place, self.frames.within(child, scope, place))

        for drawn in element.findall("collision") or element.findall("visual"):
            for kind, keys in SHAPE_KEYS.items():
                blank = (0,) * (3 if kind == "box" else 1)
                size = [x for key in keys for x in numbers(drawn, f"geometry/{kind}/{key}", *blank)]
                shapes += [Shape(kind, tuple(size), *origin_of(local(drawn)))] * (min(size) > 0)
        for sensor in element.iterfind("sensor[@type='imu']"):
            self.made.imus.append(self.made.unused(sensor.get("name") or "imu"))
            self.made.weld(name, Link(self.made.imus[-1]), local(sensor))
        inertia = (
            numbers(element, f"inertial/inertia/{key}", key[1] == key[2])[0] for key in INERTIA_KEYS
        )
        return Link(
            name,
            numbers(element, "inertial/mass", 1)[0],
            *origin_of(own_pose(element, "inertial/pose")),
            inertia=tuple(map(float, inertia)),
            shapes=tuple(shapes),
        )

    def _axis(self, name: str) -> tuple[float, ...]:
        element, scope = self.frames.parts[name].element, self.frames.parts[name].scope
        written, axis = element.find("axis/xyz"), np.array(numbers(element, "axis/xyz", 0, 0, 1))
        other = "" if written is None else written.get("expressed_in", "").strip()
        if self._old_axes or is_true(text(element, "axis/use_parent_model_frame")):
            other = "__model__"
        if other:
            there = self.frames.place(self.frames.full(scope, other))
            axis = self.frames.place(name)[:3, :3].T @ there[:3, :3] @ axis
        return tuple(axis.tolist())

    def _joint(self, name: str) -> Joint:
        element, scope = self.frames.parts[name].element, self.frames.parts[name].scope
        kind = element.get("type", "")
        if kind not in KINDS:
            raise InputError(
                f"joint '{name.strip()}' is of the type '{kind}', which is not supported; "
                f"write it as a chain of revolute and prismatic joints. {NO_BALLS}"
            )

        def number(tag: str, default: float = 0.0) -> float:
            return float(numbers(element, f"axis/{tag}", default)[0])

        lower, upper = number("limit/lower", -np.inf), number("limit/upper", np.inf)
        # Gazebo Classic's models weld with a joint that has no room.
        if kind == "fixed" or (kind != "continuous" and lower == upper == 0):
            return Joint(name.strip(), "fixed", "", "")
        effort, velocity = number("limit/effort"), number("limit/velocity")
        joint = Joint(
            name.strip(),
            KINDS[kind],
            "",
            "",
            axis=self._axis(name),
            lower=lower if kind != "continuous" and lower > -1e12 else None,
            upper=upper if kind != "continuous" and upper < 1e12 else None,
            effort=effort if effort > 0 else None,
            velocity=velocity if velocity > 0 else None,
            viscous=number("dynamics/damping"),
            dry=number("dynamics/friction"),
            stiffness=number("dynamics/spring_stiffness"),
            rest=number("dynamics/spring_reference"),
        )
        if (mimic := element.find("axis/mimic")) is None:
            return joint
        ratio = number("mimic/multiplier", 1)
        offset = number("mimic/offset") - ratio * number("mimic/reference")
        return replace(
            joint, leader=scope + mimic.get("joint", ""), multiplier=ratio, offset=offset
        )

    def _read_systems(self, model: Element) -> None:
        for plugin in model.iterfind("plugin"):
            for pattern, command in _SYSTEMS.items():
                if re.search(pattern, plugin.get("filename", ""), re.IGNORECASE):
                    for tag in ("joint_name", "left_joint", "right_joint"):
                        for joint in plugin.iterfind(tag):
                            self.made.motors.setdefault((joint.text or "").strip(), Motor(command))

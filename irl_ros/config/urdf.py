"""What the dynamics need of a URDF: its joints and its inertias. See wiki.ros.org/urdf/XML."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from xml.etree.ElementTree import Element, SubElement, TreeBuilder, tostring
from xml.parsers import expat

from irl_ros.errors import InputError

Vector = tuple[float, ...]
MOVING = ("revolute", "continuous", "prismatic")
MOMENTS = ("ixx", "ixy", "ixz", "iyy", "iyz", "izz")
_XACRO = "it is xacro, and has to be expanded first: xacro FILE > robot.urdf"
# What is kept of each tag. Meshes, transmissions and a simulator's tags go.
_KEPT = {
    "robot": ("link", "joint"),
    "link": ("inertial",),
    "inertial": ("origin", "mass", "inertia"),
    "joint": ("parent", "child", "origin", "axis", "mimic"),
}


@dataclass(frozen=True)
class Inertial:
    origin: Vector  # x y z, roll pitch yaw of the centre of mass, in the link's frame
    mass: float
    moments: Vector  # about that centre, as in MOMENTS


@dataclass(frozen=True)
class Joint:
    name: str
    kind: str
    parent: str
    child: str
    origin: Vector  # in the parent's frame
    axis: Vector
    # Its position is multiplier × that of the leader + offset. Unless it mimics, it leads itself.
    leader: str
    multiplier: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True)
class Robot:
    links: dict[str, Inertial | None]
    joints: dict[str, Joint]  # in the URDF's order
    root: str
    text: str  # a URDF with only these

    @property
    def driven(self) -> list[str]:
        """The joints that move, and mimic none."""
        return [j.name for j in self.joints.values() if j.kind in MOVING and j.leader == j.name]

    def below(self, link: str, stops: frozenset[str] = frozenset()) -> Iterator[Joint]:
        """Yield the joints under a link, depth first, without the ``stops`` and what they carry."""
        children: dict[str, list[Joint]] = {}
        for joint in reversed(self.joints.values()):
            if joint.name not in stops:
                children.setdefault(joint.parent, []).append(joint)
        waiting = children.pop(link, [])
        while waiting:
            yield (joint := waiting.pop())
            waiting += children.pop(joint.child, [])


@lru_cache(maxsize=4)
def parse_urdf(text: str | bytes) -> Robot:
    """Read a URDF, or say what is wrong with it."""
    root = _tree(text)
    if any(str(element.tag).startswith("xacro:") for element in root.iter()):
        raise InputError(_XACRO)
    if root.tag != "robot":
        raise InputError(f"it starts with <{root.tag}>, and a URDF starts with <robot>.")
    root = _stripped(root)
    links = {name: _inertial(name, link) for name, link in _named(root, "link").items()}
    elements = _named(root, "joint")
    joints = {name: _joint(name, elements) for name in elements}
    carried: set[str] = set()
    for joint in joints.values():
        for link in {joint.parent, joint.child} - links.keys():
            raise InputError(f"joint {joint.name!r} names the link {link!r}, which it lacks.")
        if joint.child in carried:
            raise InputError(f"link {joint.child!r} is the child of two joints. Open the loop.")
        carried.add(joint.child)
    roots = [name for name in links if name not in carried]
    robot = Robot(links, joints, roots[0] if roots else "", tostring(root, "unicode"))
    if len(roots) != 1 or len(list(robot.below(robot.root))) != len(joints):
        found = ", ".join(roots[:5]) or "none"
        raise InputError(f"its links must form one tree. Those with no parent are: {found}.")
    return robot


def _tree(text: str | bytes) -> Element:
    def refuse_entity(name: str, *_: object) -> None:
        raise InputError(f"it declares the XML entity {name!r}. Entities are never expanded.")

    # With no namespaces, since URDFs often use a prefix that they do not declare.
    builder, parser = TreeBuilder(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = builder.start, builder.end
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(text.lstrip(), True)
    except InputError:
        raise
    except (expat.ExpatError, LookupError, ValueError) as error:
        raise InputError(f"it is malformed XML ({error}). Check it with check_urdf.") from None
    return builder.close()


def _stripped(element: Element, parent: Element | None = None) -> Element:
    own = {key: value for key, value in element.attrib.items() if ":" not in key}
    if any("${" in value or "$(" in value for value in own.values()):
        raise InputError(_XACRO)
    copy = Element(element.tag, own) if parent is None else SubElement(parent, element.tag, own)
    for child in element:
        if child.tag in _KEPT.get(element.tag, ()):
            _stripped(child, copy)
    return copy


def _named(root: Element, tag: str) -> dict[str, Element]:
    found: dict[str, Element] = {}
    for element in root.findall(tag):
        if not (name := element.get("name")):
            raise InputError(f"a <{tag}> has no name.")
        if found.setdefault(name, element) is not element:
            raise InputError(f"two of its {tag}s are named {name!r}.")
    return found


def _numbers(owner: Element, tag: str, key: str, where: str, default: str | None = None) -> Vector:
    """Return an attribute of a tag under ``owner``: as many numbers as its ``default``, or one."""
    element = owner.find(tag)
    text = default if element is None else element.get(key, default)
    count = len((default or "0").split())
    try:
        values = tuple(map(float, (text or "").split()))
    except ValueError:
        values = ()
    if len(values) != count or not all(abs(value) < 1e9 for value in values):
        has = "is missing" if text is None else f"is {text[:40]!r}"
        wanted = "a number" if count == 1 else f"{count} numbers"
        raise InputError(f"in {where}, {key} of <{tag}> {has}. Give {wanted}.")
    return values


def _origin(owner: Element, where: str) -> Vector:
    return sum((_numbers(owner, "origin", key, where, "0 0 0") for key in ("xyz", "rpy")), ())


def _inertial(name: str, link: Element) -> Inertial | None:
    if (inertial := link.find("inertial")) is None:
        return None
    where = f"link {name!r}"
    (mass,) = _numbers(inertial, "mass", "value", where)
    moments = {key: _numbers(inertial, "inertia", key, where)[0] for key in MOMENTS}
    if min(mass, moments["ixx"], moments["iyy"], moments["izz"]) < 0:
        raise InputError(f"{where} has a negative mass or inertia.")
    return Inertial(_origin(inertial, where), mass, tuple(moments.values()))


def _joint(name: str, elements: dict[str, Element]) -> Joint:
    element, where = elements[name], f"joint {name!r}"
    if (kind := element.get("type", "")) not in (*MOVING, "fixed"):
        raise InputError(
            f"{where} has the type {kind!r}. An arm's joints are {', '.join(MOVING)} or fixed."
        )
    ends = [
        next((own.get("link") for own in element.findall(tag)), None) for tag in ("parent", "child")
    ]
    if not (ends[0] and ends[1]):
        raise InputError(f"{where} needs a <parent link=…> and a <child link=…>.")
    axis = _numbers(element, "axis", "xyz", where, "1 0 0") if kind in MOVING else (1.0, 0.0, 0.0)
    if not (length := math.hypot(*axis)):
        raise InputError(f"the axis of {where} is zero. Give its direction.")
    axis = tuple(entry / length for entry in axis)
    leader = _leader(name, elements) if kind in MOVING else (name, 1.0, 0.0)
    return Joint(name, kind, ends[0], ends[1], _origin(element, where), axis, *leader)


def _leader(name: str, elements: dict[str, Element]) -> tuple[str, float, float]:
    """Follow a chain of mimics to its end."""
    multiplier, offset, seen = 1.0, 0.0, {name}
    while (mimic := elements[name].find("mimic")) is not None:
        where, leader = f"joint {name!r}", mimic.get("joint", "")
        offset += multiplier * _numbers(elements[name], "mimic", "offset", where, "0")[0]
        multiplier *= _numbers(elements[name], "mimic", "multiplier", where, "1")[0]
        if leader not in elements or leader in seen:
            fault = "mimics it in turn" if leader in seen else "it lacks"
            raise InputError(f"{where} mimics {leader!r}, which {fault}.")
        seen.add(name := leader)
    return name, multiplier, offset

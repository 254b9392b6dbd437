"""A wheeled base under a planner and a path follower, message by message, with a known cost.

Each plan is a curve in closed form. The follower works on the poses that were sent of it.
"""

from dataclasses import dataclass
from types import SimpleNamespace as Message

import numpy as np

from benchmarks.stack_agents import EPOCH, Network, Recording, events_of, header

PARAMETERS = {
    "signals.state": [
        f"/odom/pose/pose/{p}" for p in ("position/x", "position/y", "orientation/yaw")
    ],
    "signals.pose": ["x1", "x2", "x3"],
    "signals.control": ["/cmd_vel/linear/x", "/cmd_vel/angular/z"],
    "signals.path": "/plan",
    "reward.discrete": False,
}
TYPES = {
    "/odom": "nav_msgs/msg/Odometry",
    "/cmd_vel": "geometry_msgs/msg/Twist",
    "/plan": "nav_msgs/msg/Path",
    "/tf": "tf2_msgs/msg/TFMessage",
    "/tf_static": "tf2_msgs/msg/TFMessage",
}


def vector(x=0.0, y=0.0, z=0.0):
    return Message(x=float(x), y=float(y), z=float(z))


def rotation(yaw):
    return Message(x=0.0, y=0.0, z=float(np.sin(yaw / 2)), w=float(np.cos(yaw / 2)))


def pose(place, yaw=0.0):
    return Message(position=vector(place.real, place.imag), orientation=rotation(yaw))


def path(time, frame, points):
    poses = [Message(header=header(time, frame), pose=pose(point)) for point in points]
    return Message(header=header(time, frame), poses=poses)


def transforms(time, parent, child, shift, turn):
    own = Message(translation=vector(shift.real, shift.imag), rotation=rotation(turn))
    return Message(
        transforms=[Message(header=header(time, parent), child_frame_id=child, transform=own)]
    )


@dataclass(frozen=True)
class Curve:
    points: np.ndarray  # complex
    headings: np.ndarray
    curvatures: np.ndarray

    @staticmethod
    def planned(place, heading, bend, wave, length, spacing):
        """Its curvature is ``bend`` plus a sine of the size ``wave``, 4 m long."""
        fine = np.arange(-0.3, length, spacing / 20)
        headings = heading + bend * fine + wave * (1 - np.cos(fine * np.pi / 2)) * 2 / np.pi
        steps = np.exp(0.5j * (headings[1:] + headings[:-1])) * spacing / 20
        points = np.append(0, np.cumsum(steps))
        points += place - points[np.abs(fine).argmin()]
        return Curve(points[::20], headings[::20], (bend + wave * np.sin(fine * np.pi / 2))[::20])

    def beside(self, place, heading, reading):
        """Return the offset to the left of the nearest chord, the yaw's error and the curvature."""
        chords = np.diff(self.points)
        offsets = (place - self.points[:-1]) / chords
        shares = np.clip(offsets.real, 0, 1)
        k = np.argmin(np.abs((offsets - shares) * chords))
        direction, curvature = (
            own[k] + shares[k] * (own[k + 1] - own[k]) for own in (self.headings, self.curvatures)
        )
        direction = np.angle(chords[k]) if reading == "polygon" else direction
        curvature *= reading != "no feedforward"
        return (
            offsets[k].imag * abs(chords[k]),
            np.angle(np.exp(1j * (heading - direction))),
            curvature,
        )

    def ahead(self, place, distance):
        """Return the way from the place to the point of the path that is so far ahead of it."""
        ways = self.points - place
        ways = ways[np.abs(ways).argmin() :]
        k = np.argmax(np.abs(ways) > distance)
        return np.interp(distance, np.abs(ways[k - 1 : k + 1]), ways[k - 1 : k + 1])


def base(
    seed,
    network=Network(50, 20),  # noqa: B008 (it is frozen)
    seconds=40.0,
    bend=0.3,
    wave=0.0,
    lookahead=None,
    frame="odom",
    noise=1e-4,
    speed=0.5,
    unsteady=0.0,
    strength=1.0,
    spacing=0.05,
    rests=False,
    reading="chords",
):
    """A follower that gets a plan a little beside the robot every four seconds.

    It is an LQR, or pure pursuit with a ``lookahead``. In the ``frame`` map, a localiser corrects
    the odometry every second and a half, and world is fixed above that. The speed varies by the
    share ``unsteady``. If it ``rests``, it stands for the last second of each plan.
    """
    random = np.random.default_rng(seed)
    q = np.array([0, random.uniform(4, 16), random.uniform(1, 4)])
    if lookahead:
        q = np.array([0, (2 * speed / lookahead**2) ** 2, 0])
    gain = np.sqrt([q[1], q[2] + 2 * abs(speed) * np.sqrt(q[1]) / strength]) * [np.sign(speed), 1]
    fixes = np.arange(0, seconds, 0.05)
    drift = np.cumsum(
        random.normal(0, 0.01, (len(fixes), 3)) * (np.arange(len(fixes)) % 30 == 0)[:, None], 0
    )
    shifts, turns = 3 - 2j + drift[:, 0] + 1j * drift[:, 1], 0.7 + drift[:, 2] / 10
    above = (5j, -2.0) if frame == "world" else (0j, 0.0)
    fixed = network.arrivals(random, fixes)
    state, plans = [0j, random.uniform(-3, 3)], []

    def in_frame(time, place, yaw):
        if frame == "odom":
            return place, yaw
        k = max(np.searchsorted(fixed, time) - 1, 0)
        place, yaw = shifts[k] + np.exp(1j * turns[k]) * place, yaw + turns[k]
        return above[0] + np.exp(1j * above[1]) * place, yaw + above[1]

    def command(time, seen):
        place, yaw = in_frame(time, complex(*seen[:2]), seen[2])
        heading = yaw + np.pi * (speed < 0)
        if not plans or time > plans[-1][0] + 4:
            start = place + 1j * np.exp(1j * heading) * random.uniform(-0.08, 0.08)
            shape = bend * random.uniform(-1, 1), wave, 6 * abs(speed) + 1, spacing
            turned = heading + random.uniform(-0.08, 0.08)
            sent = time - random.uniform(0.1, 0.9) / network.controller
            plans.append((sent, Curve.planned(start, turned, *shape)))
        if rests and time > plans[-1][0] + 3:
            return np.zeros(2)
        left, askew, curvature = plans[-1][1].beside(place, heading, reading)
        ahead = speed * (1 + unsteady * np.sin(time))
        if lookahead:
            aside = -(plans[-1][1].ahead(place, lookahead) * np.exp(-1j * heading)).imag
            return np.array([ahead, -2 * ahead * aside / lookahead**2])
        return np.array([ahead, curvature * abs(ahead) - np.abs(gain) @ [left, askew]])

    def advance(twist, step):
        turn = strength * twist[1] * step
        state[0] += twist[0] * step * np.sinc(turn / 2 / np.pi) * np.exp(1j * (state[1] + turn / 2))
        state[1] += turn

    def measure():
        return np.array([state[0].real, state[0].imag, state[1]]) + random.normal(0, noise, 3)

    measured, readings, sent, commands = network.run(random, seconds, measure, command, advance)
    still = Message(twist=Message(linear=vector(), angular=vector()))
    odometry = [
        Message(
            header=header(time, "odom"),
            child_frame_id="base_link",
            pose=Message(pose=pose(complex(x, y), yaw)),
            twist=still,
        )
        for time, (x, y, yaw) in zip(measured, readings, strict=True)
    ]
    twists = [Message(linear=vector(v), angular=vector(z=w)) for v, w in commands]
    events = events_of(random, network, "/odom", measured, odometry)
    events += events_of(random, network, "/cmd_vel", sent, twists)
    events += [(time, "/plan", path(time, frame, curve.points)) for time, curve in plans]
    if frame != "odom":
        links = zip(fixes + 0.5, shifts, turns, strict=True)  # stamped ahead, as AMCL does
        sent_links = [transforms(time, "map", "odom", *link) for time, *link in links]
        events += events_of(random, network, "/tf", fixes, sent_links)
        events.append((0.0, "/tf_static", transforms(0, "world", "map", *above)))
    return Recording(events, PARAMETERS, q, gain)


def write_bag(recording, folder):
    """Record the events in a ROS 2 bag, with zero for each field that they leave out."""
    from rosbags.rosbag2 import Writer
    from rosbags.typesys import Stores, get_typestore

    store, links = get_typestore(Stores.LATEST), {}

    def typed(kind, given):
        fields = {}
        for name, (form, detail) in store.fielddefs[kind][1]:
            value = getattr(given, name, None)
            if form.name == "NAME":
                value = typed(detail, value)
            elif form.name == "SEQUENCE":
                value = [typed(detail[0][1], each) for each in value]
            elif form.name == "ARRAY":
                value = np.zeros(detail[1])
            fields[name] = value
        return store.types[kind](**fields)

    with Writer(folder, version=8) as writer:
        for at, topic, message in sorted(recording.events, key=lambda event: event[0]):
            kind = TYPES[topic]
            if topic not in links:
                links[topic] = writer.add_connection(topic, kind, typestore=store)
            data = store.serialize_cdr(typed(kind, message), kind)
            writer.write(links[topic], EPOCH * 10**9 + round(at * 1e9), data)
    return folder

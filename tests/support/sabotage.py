"""Ways to spoil a simulated run. Each is called with the site before every tick."""

from dataclasses import replace

from waypost._common.geometry import Pose, Twist
from waypost.daemon._app.daemon import Daemon
from waypost.sim._network import Faults


def reversed_encoders(site):
    for robot in site.robots.values():

        def read(now, body=robot.body):
            odometry = body.odometry(now)
            return replace(odometry, twist=Twist(-odometry.twist.v, -odometry.twist.w))

        robot.rig.sensors["base"].read = read


def power_cut(site):
    """Every robot dies three seconds after the start."""
    for node in site._nodes:
        if isinstance(node.service, Daemon) and site.time >= 3:
            node.kill()


def kill(name, when=lambda site: True):
    def sabotage(site):
        for node in site._nodes:
            if node.link.name == name and when(site):
                node.kill()

    return sabotage


def blind(*names, sensor="camera", after=0.0):
    """The sensor gives nothing once its robot has driven ``after`` metres."""

    def sabotage(site):
        for name, robot in site.robots.items():
            if name in names and robot.body.travelled >= after:
                robot.rig.sensors[sensor].read = lambda _: None

    return sabotage


def network(topics, during=(0, float("inf")), **faults):
    def sabotage(site):
        spoilt = during[0] <= site.time < during[1]
        site.virtual.faults = Faults(topics=topics, **faults) if spoilt else Faults()

    return sabotage


def shoved_on_arrival(site):
    """A robot is half a metre from its goal by the time that its `done` is heard."""

    def shove(sender, message):
        if message.topic.endswith("/reply") and b'"done"' in message.payload:
            body = site.robots[sender].body
            body.pose = body.pose.compose(Pose(-0.5, 0))

    site.virtual.taps[:] = [shove]


def together(*sabotages):
    return lambda site: [sabotage(site) for sabotage in sabotages]

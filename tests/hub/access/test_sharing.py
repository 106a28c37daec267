"""A site on a real Mosquitto that has other users, set up as their owners do."""

import re

import pytest

from support.visitor import Visitor
from waypost.hub._access import rules
from waypost.hub._access.sharing import _reaches

pytestmark = pytest.mark.realtime
STATE, COMMAND = "waypost/v1/robots/r1/state", "waypost/v1/robots/r1/cmd"
LAMP, HOME = "zigbee2mqtt/lamp", ("home", "its password")
BEFORE_AND_AFTER = pytest.mark.parametrize("file", ["home.conf", "zigbee.conf"])
LISTENER = "listener {port} 127.0.0.1\n"
ANONYMOUS, LOGINS = "allow_anonymous true\n", "password_file {folder}/passwd\n"
SEPARATE, ACCESS = "per_listener_settings true\n", "acl_file {folder}/home.acl\n"


def arrange(debian, file, text):
    (debian.folder / "passwd").write_text(f"home:{rules.password_hash(HOME[1])}\n")
    (debian.folder / "home.acl").write_text("user home\ntopic readwrite #\ntopic read $SYS/#\n")
    (debian.conf_d / file).write_text(text.format(port=debian.guest_port, folder=debian.folder))


def prepend(path, text):
    path.write_text(text + path.read_text())


def check_shared(debian, login=(), port=None):
    """Guests have their own topics and none of the site's; members the other way round."""
    port = port or debian.guest_port
    with Visitor.member(debian.mqtt("r1")) as robot, Visitor(port, *login) as guest:
        assert robot.write(STATE, retain=True)
        assert guest.write(LAMP, retain=True)
        assert not robot.write(LAMP)
        assert not guest.write(COMMAND)
        assert set(robot.read("#")) == {STATE}
        guest.read(STATE)
        assert set(guest.read("#")) == {LAMP}
        assert guest.read("$SYS/broker/version").keys() > {LAMP}
    for name in ("r1", rules.PROBE):
        with Visitor(port, name, HOME[1]) as poser:
            assert not (poser.admitted and (poser.write(STATE) or STATE in poser.read(STATE)))


def close_site(debian, *how):
    assert debian.run("enrol", "robot", "r1", *how).code == 0
    outcome = debian.run("refresh")
    assert outcome.code == 0, outcome.err
    if not debian.process:
        debian.start()
    return outcome


@pytest.mark.parametrize("how", [(), ("--password",)], ids=["certificate", "password"])
def test_the_stock_file_keeps_serving_its_own_machine(debian, how):
    assert debian.init().code == 0
    close_site(debian, *how)
    check_shared(debian)
    assert debian.run("refresh").code == 0
    check_shared(debian)


def test_the_stock_file_with_logins_but_no_listener(debian):
    arrange(debian, "home.conf", "allow_anonymous false\n" + LOGINS)
    assert debian.init().code == 0
    close_site(debian)
    check_shared(debian, HOME)
    with Visitor(debian.guest_port) as stranger:
        assert not stranger.admitted


@BEFORE_AND_AFTER
@pytest.mark.parametrize(
    ("settings", "login", "warning"),
    [(ANONYMOUS, (), "made-up user name"), (LOGINS, HOME, "A login that you add")],
    ids=["anonymous", "logins"],
)
def test_a_running_broker_keeps_its_listener(debian, systemd, file, settings, login, warning):
    arrange(debian, file, LISTENER + settings)
    debian.start()
    assert warning in debian.init().err
    close_site(debian)
    check_shared(debian, login)


@BEFORE_AND_AFTER
def test_a_listener_that_is_added_later_is_not_open(debian, file):
    assert debian.init().code == 0
    assert debian.run("enrol", "robot", "r1").code == 0
    arrange(debian, file, f"listener {debian.spare_port} 127.0.0.1\n{ANONYMOUS}")
    debian.start()
    check_shared(debian, port=debian.spare_port)


@BEFORE_AND_AFTER
@pytest.mark.parametrize(
    ("settings", "login"),
    [(LOGINS, HOME), (LOGINS + ACCESS, HOME), (ANONYMOUS + ACCESS, HOME)],
    ids=["logins", "access list", "anonymous with a list"],
)
def test_doing_as_it_says_ends_in_a_shared_broker(debian, systemd, file, settings, login):
    arrange(debian, file, LISTENER + settings)
    debian.start()
    debian.init()
    outcome = debian.run("enrol", "robot", "r1", "--password")
    assert (outcome.code, debian.login("r1").exists()) == (1, False)
    assert f"`per_listener_settings true` at the top of {debian.main}" in outcome.err
    prepend(debian.main, SEPARATE)

    outcome = debian.run("refresh")
    assert (outcome.code, systemd) == (1, [])
    (line,) = re.findall(r"add `(.*)`", outcome.err)
    if ACCESS in settings:
        assert "Line 2 of" in outcome.err
        (debian.folder / "home.acl").write_text(
            f"user home\n{line}\ntopic readwrite #\ntopic read $SYS/#\n"
        )
    else:
        arrange(debian, file, f"{LISTENER}{line}\n{settings}")
    close_site(debian, "--password")
    check_shared(debian, login)
    with Visitor(debian.password_port, *HOME, {"ca_certs": debian.site / "broker/ca.crt"}) as guest:
        assert not guest.admitted


def test_a_listener_that_has_lost_its_list_is_named_and_closed_again(debian):
    prepend(debian.main, SEPARATE)
    closed = LISTENER + ANONYMOUS + "acl_file {folder}/site/broker/guests.acl\n"
    arrange(debian, "home.conf", closed)
    assert debian.init().code == 0
    arrange(debian, "home.conf", LISTENER + ANONYMOUS)
    debian.start()
    assert "is open to the robots' topics" in debian.run("refresh").err
    arrange(debian, "home.conf", closed)
    close_site(debian)
    check_shared(debian)


def test_new_listeners_wait_for_a_restart_and_are_not_forgotten(debian):
    assert debian.init().code == 0
    debian.start()
    outcome = debian.run("enrol", "robot", "r1", "--password")
    assert (outcome.code, "Restart it" in outcome.err) == (0, True)
    assert "Restart it" in debian.run("refresh").err
    debian.restart()
    assert debian.run("refresh").code == 0
    check_shared(debian)


def test_a_comment_after_a_setting_does_not_change_its_meaning(debian):
    prepend(debian.main, SEPARATE.replace("\n", " # Lists of their own.\n"))
    guests = "acl_file {folder}/site/broker/guests.acl\n"
    arrange(debian, "home.conf", (LISTENER + ANONYMOUS).replace("\n", " # Lamps.\n") + guests)
    assert debian.init().code == 0
    close_site(debian)
    check_shared(debian)


@pytest.mark.parametrize("end", ["\n", " # For the lamps.\n"])
def test_anonymous_guests_on_loopback_are_not_opened_to_the_network(debian, end):
    """Nothing is started here, so nothing listens beyond loopback."""
    arrange(debian, "home.conf", (LISTENER + ANONYMOUS).replace("\n", end))
    assert debian.init(bind="").code == 0
    assert str(debian.password_port) not in (debian.site / "broker/mosquitto.conf").read_text()
    assert "to the network" in debian.run("enrol", "operator", "desk", "--password").err
    arrange(debian, "home.conf", "listener {port}" + end + ANONYMOUS)
    assert debian.run("enrol", "operator", "desk", "--password").code == 0


def test_a_member_cannot_have_the_name_of_a_guest(debian):
    arrange(debian, "home.conf", LISTENER + LOGINS)
    assert debian.init().code == 0
    assert "home is a member's name" in debian.run("enrol", "operator", "home").err
    assert debian.run("list", "--json").json == {}


@pytest.mark.parametrize(
    ("file", "text", "complaint"),
    [
        ("a.conf", LISTENER + "auth_plugin /a.so\n", "may grant anything"),
        ("a.conf", LISTENER + "use_identity_as_username true\n", "could be a member's"),
        ("a.conf", "connection out\ntopic # both 0\n", "bridges the robots' topics"),
        ("a.conf", 'connection out\ntopic v1/# in 0 waypost/ ""\n', None),
        ("a.conf", "connection out\ntopic # out 0 zigbee2mqtt/ home/\n", None),
        ("a.conf", "password_file {folder}/missing\n", "Cannot read"),
        ("a.conf", SEPARATE + LOGINS + LISTENER, "is not below a `listener`"),
        ("a.conf", SEPARATE + "port {port}\n", "no access list"),
        ("z.conf", SEPARATE, "move it to the top"),
        ("a.conf", "autosave_interval 1800\n", None),
        ("z.conf", "autosave_interval 1800\n", "z.conf, line 1) would lose stops"),
        ("z.conf", "persistence false\n", "would lose stops"),
    ],
)
def test_what_cannot_be_made_safe_is_named_and_revoking_goes_on(debian, file, text, complaint):
    assert debian.init().code == 0
    assert debian.run("enrol", "robot", "r1").code == 0
    arrange(debian, file, text)
    for words in (["refresh"], ["revoke", "r1"]):
        outcome = debian.run(*words)
        assert outcome.code == bool(complaint), outcome.err
        assert (complaint or "") in outcome.err
    assert "user r1" not in (debian.site / "broker/acl").read_text()


def test_a_port_that_is_taken_is_named_at_once(debian):
    arrange(debian, "home.conf", f"listener {debian.port}\n")
    outcome = debian.init()
    assert (outcome.code, "takes a port of the site's" in outcome.err) == (1, True)


def test_a_main_file_elsewhere_can_be_named(debian):
    main = debian.main.rename(debian.folder / "other.conf")
    arrange(debian, "home.conf", LISTENER + ACCESS)
    assert debian.init().code == 0
    assert "second access list" in debian.run("refresh", "--mosquitto-config", main).err
    assert "second access list" in debian.run("refresh").err


def test_which_filters_reach_the_prefix():
    for pattern in ("#", "+/#", "waypost/#", "+/+/+", "waypost/v1/robots/r1/cmd", "%u/#", "%c"):
        assert _reaches(pattern, "waypost/v1"), pattern
    for pattern in ("+", "+/+", "waypost/v2/#", "home/%u/#", "$SYS/#", "+/status"):
        assert not _reaches(pattern, "waypost/v1"), pattern

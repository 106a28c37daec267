"""The page in headless Chromium."""

import json
import math

import pytest
from playwright.sync_api import expect

from support.browser import PHONE, Tab, chromium
from support.console import PacedSite, impersonate
from support.mosquitto import Client, Mosquitto
from support.process import Process, write_toml
from support.room import room
from support.waiting import free_port, wait_for
from waypost._common.geometry import STILL, Pose
from waypost._common.ports import Delivery
from waypost._maps.rosmap import write_map
from waypost.hub._roads.road import Road, cut, key_of
from waypost.hub._roads.service import RoadService
from waypost.sim._campus import BUILDING, campus, push, start_hub
from waypost.sim._outdoor import Country

pytestmark = pytest.mark.realtime

SMALL = {"viewport": {"width": 1120, "height": 560}}


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def site():
    with PacedSite() as site:
        site.build(room().grid)
        yield site


def send_by_click(tab, x, y):
    tab.page.keyboard.press("Escape")
    expect(tab["#send"]).to_be_hidden()  # Or the click could land on the last offer.
    tab.until_map()
    tab.page.mouse.click(*tab.pixel(x, y))
    tab["#send"].click()


def test_a_robot_is_sent_stopped_and_sent_again_after_the_hub_has_been_away(browser, tmp_path):
    write_map(room().grid, tmp_path / "room.yaml")
    port = free_port()
    with Mosquitto(tmp_path) as broker, Client(broker) as client:
        tables = {"mqtt": {"broker": broker.url}, "console": {"port": port}}
        config = write_toml(tmp_path / "hub.toml", tables)
        where = ["--map", tmp_path / "room.yaml", "--start", "1,1,0", "--broker", broker.url]

        def truth():
            return client.latest("sim/robot/truth")

        def is_at(x, y):
            return math.dist((truth()["x"], truth()["y"]), (x, y)) < 0.2

        with Process("sim", *where, "--robot", "robot"), Process("hub", "--config", config) as hub:
            hub.until_output(url := f"http://127.0.0.1:{port}/")
            with Tab(browser, url, SMALL) as tab:
                tab.row("robot").click()
                tab.order(lambda: send_by_click(tab, 1.7, 1.1), "done")
                wait_for(lambda: is_at(1.7, 1.1))
                expect(tab["#commands li"].first).to_contain_text("done")
                tab.until("Math.abs(app.stage.painter.poses.get(app.chosen)?.[0] - 1.7) < 0.2")
                tab.until("app.chosen?.layer('scan')?.points.length > 600")

                tab.order(lambda: send_by_click(tab, 6, 3), "accepted")
                wait_for(lambda: truth()["x"] > 1.85)
                tab.order(tab["#stop"].click, "done")
                wait_for(lambda: truth()["v"] == 0)
                expect(tab["#robot-mode"]).to_have_text("stopped")
                tab.order(lambda: send_by_click(tab, 6, 3), "rejected")
                expect(tab["#commands li"].first).to_contain_text("Send `release`")
                assert tab.errors == []

                hub.kill()
                expect(tab["#outage"]).to_contain_text("No link to the hub")
                expect(tab.row("robot")).to_contain_text("stale")
                tab["#stop-all"].click()
                expect(tab["#commands li"].first).to_contain_text("Not sent")
                with Process("hub", "--config", config) as again:
                    expect(tab["#link"]).to_have_text("Live")
                    tab.order(tab["#release"].click, "done")
                    # Behind it, however far it had got before the stop.
                    tab.order(lambda: send_by_click(tab, 1.3, 1), "done")
                    wait_for(lambda: is_at(1.3, 1))
                    again.terminate()
                    assert again.wait(60) == 0
                    assert "Traceback" not in again.output
                assert tab.faults == []
                assert all(request.startswith(url) for request in tab.requests)
        assert truth()["collisions"] == 0


def test_teleop_ends_with_the_key_the_focus_or_the_link(browser, site):
    robot = site.add_robot("r", Pose(3, 1.5), room())
    with Tab(browser, site.serve(), SMALL) as tab:
        keys = tab.page.keyboard
        tab.row("r").click()
        tab["#drive"].click()

        def turn():
            keys.up("ArrowLeft")
            keys.down("ArrowLeft")
            wait_for(lambda: robot.robot.velocity.w > 0)
            tab.until("app.chosen?.state.mode === 'teleop'")

        def lose_link():
            with site.lock:
                expect(tab["#link"]).to_have_text("No hub")
            expect(tab["#link"]).to_have_text("Live")

        def blur():
            tab.page.evaluate("dispatchEvent(new Event('blur'))")

        def hide():
            tab.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")

        def open_menu():
            tab["#view"].focus()
            tab["#view"].blur()

        def lose_key_up():
            keys.down("ArrowLeft")  # One repeat, and then no more.

        def stop_from_elsewhere():
            with site.lock:
                site.operator.send("r", "estop")
            expect(tab["#robot-mode"]).to_have_text("stopped")
            with site.lock:
                site.operator.send("r", "release")

        ways = (blur, hide, open_menu, lose_key_up, stop_from_elsewhere, lose_link)
        for end in (lambda: keys.up("ArrowLeft"), *ways):
            turn()
            end()
            if end is lose_link:
                keys.down("ArrowLeft")  # Still held, so it comes as a repeat.
            wait_for(lambda: robot.robot.velocity == STILL)
            expect(tab["#knob"]).to_have_css("translate", "0px")
            tab.until("app.chosen?.state.mode === 'idle'")
        assert tab.faults == []


def test_on_a_phone_one_logs_in_picks_a_place_sets_a_pose_and_drives(browser, site):
    robot = site.add_robot("r", Pose(2.4, 2, 0), room())
    with Tab(browser, site.serve(password="a long enough secret"), PHONE) as tab:
        for password in ("wrong", "a long enough secret"):
            tab["#password"].fill(password)
            tab["#password"].press("Enter")
            if password == "wrong":
                expect(tab["#login-problem"]).to_have_text("That is not the password.")
                expect(tab["#robots li"]).to_have_count(0)
        tab.until_map()
        tab["#close"].tap()
        expect(tab["#robot"]).to_be_hidden()
        tab.until("!document.getAnimations().length")
        # In one go, as the second tap of two would find them.
        within_reach = tab.read(
            "(app.choose('r'), [...document.querySelectorAll('#robot button:not([hidden])')]"
            ".filter(each => getComputedStyle(each).pointerEvents !== 'none').map(each => each.id))"
        )
        assert within_reach == ["stop"]

        def pick_place():
            expect(tab["#go-there"]).to_be_disabled()
            tab["#place"].select_option(label="window")
            tab["#go-there"].tap()

        tab.order(pick_place, "done")
        assert robot.body.pose.distance(Pose(3, 2)) < 0.2
        assert tab.page.evaluate("document.documentElement.scrollWidth") == 390
        mouse = tab.page.mouse

        def drag_pose():
            tab["#set-pose"].tap()
            mouse.move(*tab.pixel(3, 2))
            mouse.down()
            mouse.move(*tab.pixel(3 + math.cos(1), 2 + math.sin(1)), steps=2)
            mouse.up()

        fields = tab.order(drag_pose, "done")["fields"]
        assert [fields[key] for key in ("x", "y", "yaw")] == pytest.approx([3, 2, 1], abs=0.06)

        tab["#drive"].tap()
        tab["#pad"].hover(position={"x": 110, "y": 66})
        mouse.down()
        wait_for(lambda: robot.robot.velocity.w < 0)
        mouse.up()
        wait_for(lambda: robot.robot.velocity == STILL)

        def press_stop_and_slip():
            tab["#stop-all"].hover()
            mouse.down()
            mouse.move(100, 20)
            mouse.up()

        tab.order(press_stop_and_slip, "done")
        tab.order(tab["#release"].tap, "done")
        tab.order(lambda: tab["#stop"].press("Enter"), "done")
        tab["#log-out"].tap()
        expect(tab["#password"]).to_be_visible()
        assert [fault for fault in tab.faults if "401" not in fault] == []


def test_a_building_the_roads_and_markup_in_every_text(browser, site):
    markup, layout, country = "<img src=x onerror=alert(1)>", campus(), Country()
    layout.places[markup] = ("Store", Pose(1.5, 6))
    hub = start_hub(site).service
    site.play(push(site, *layout.draft(), robots=[]))
    roads = [Road(key_of(line), markup, cut(line)) for line in country.roads(200)]
    hub.part(RoadService).store.put(roads, "country")
    bus, url = site.network.connect("others"), site.serve()
    with site.lock:
        devices = {markup: {"ok": False, "problem": markup, "fix": markup}}
        state = {"mode": markup, "reason": markup, "devices": devices, "ride": {"ahead": markup}}
        impersonate(bus, "inside", {"x": 0, "y": 0}, building=BUILDING, map="Store", **state)
        impersonate(bus, "rover", {"latitude": 46.5, "longitude": 6.5}, roads={"mode": "on_road"})
        event = {"kind": "x", "level": "alarm", "text": markup, "stamp": 0}
        bus.publish("robots/inside/event", json.dumps(event).encode())
        unit = {"area": [[0, 0], [1, 0], [1, 1]], "camera": [0, 0, 3], "map": "Store"}
        bus.publish("units/cam/registration", json.dumps(unit).encode(), Delivery.RETAINED)

    with Tab(browser, url, SMALL) as tab:
        tab.row("inside").click()
        for selector in ("#robot-reason", "#facts", "#events", "#place"):
            expect(tab[selector]).to_contain_text(markup)
        expect(tab["main img"]).to_have_count(0)
        expect(tab.row("inside")).to_contain_text("last pose")

        tab.until("app.stage.scene.parts.filter(part => part.sheet).length === 9")
        first = layout.frames["Atrium1"]
        for code, spot in (("Office7", Pose(15.5, 7)), ("Atrium3", Pose(13.5, 7))):
            x, y, _ = first.to(spot)
            goal = tab.order(lambda x=x, y=y: send_by_click(tab, x, y), "sent", "failed")["fields"]
            assert goal["map"] == code
            assert layout.frames[code].compose(Pose(goal["x"], goal["y"])).distance(spot) < 0.1

        tab.until_map()
        box = tab["#map"].bounding_box()
        for down in (30, 200):
            spot = box["x"] + box["width"] - 120, box["y"] + down
            tab.page.mouse.click(*spot)
            expect(tab["#send"]).to_be_visible()
            under = tab.read("document.elementFromPoint({}, {}).id".format(*spot))
            assert under == "map", "a double click would send the robot"
            tab.page.keyboard.press("Escape")
            expect(tab["#send"]).to_be_hidden()

        toast = tab.read(
            "{ const first = app.link.command('inside', 'estop');"
            "app.link.command('rover', 'cancel'); app.refresh();"
            "Object.assign(app.site.tables.command.get(first), {status: 'failed', reason: 'Why.'});"
            "app.refresh(); return document.getElementById('toast').textContent; }"
        )
        assert toast == "inside: stop — failed. Why."

        tab.row("rover").click()
        expect(tab["#view option:checked"]).to_have_text("Outdoors")
        (x, y, _), *_ = country.at(50)
        tab.until(
            "app.stage.scene.roads && Object.assign(new OffscreenCanvas(1, 1).getContext('2d'), "
            f"{{lineWidth: 2}}).isPointInStroke(app.stage.scene.roads.lines, {x}, {y})"
        )
        assert tab.faults == []

// Joins the parts of the page.

import { $, fillSelect, set, tell } from "./dom.js";
import { Link } from "./link.js";
import { attachLogin } from "./login.js";
import { FleetList, showLogs, showRobot } from "./panels.js";
import { Site } from "./site.js";
import { Stage } from "./stage.js";
import { Teleop } from "./teleop.js";
import { describe, statusOf } from "./words.js";

const REFRESH = 250;
const CAPTION = 15;
const TOAST = 4000, BAD_TOAST = 12000;

class App {
  site = new Site();
  link = new Link(this.site);
  teleop = new Teleop(this.link);
  stage = new Stage(this);
  #list = new FleetList((id) => this.choose(id));
  #id = null;
  #mayChoose = true;
  /** This page's commands, with the status last seen of each. */
  #given = new Map();
  #latest = null;
  #toast = { until: 0 };

  constructor() {
    const { link, stage, teleop } = this;
    attachLogin(link);
    link.addEventListener("news", () => stage.redraw());
    link.addEventListener("lost", () => this.refresh());
    link.addEventListener("command", ({ detail }) => this.#given.set((this.#latest = detail), null));
    const stops = { "stop-all": () => link.command(null, "estop"), stop: () => this.command("estop") };
    for (const [id, send] of Object.entries(stops)) {
      const stop = () => (this.#putDown(), send(), this.refresh());
      // A finger that slips, or a second one on the screen, makes no click. A key makes only that.
      $(id).addEventListener("pointerdown", ({ button }) => button || stop());
      $(id).addEventListener("click", ({ detail }) => detail || stop());
    }
    const actions = {
      "release-all": () => link.command(null, "release"),
      release: () => this.command("release"),
      cancel: () => (this.#putDown(), this.command("cancel")),
      close: () => this.choose(null),
      "go-there": () => $("place").value && this.go(JSON.parse($("place").value)),
      "set-pose": () => this.#toggle(stage.posing, () => (stage.posing = true)),
      drive: () => this.#toggle(teleop.robot, () => teleop.join(this.#id)),
    };
    for (const [id, action] of Object.entries(actions)) $(id).addEventListener("click", () => (action(), this.refresh()));
    addEventListener("keydown", ({ key }) => key === "Escape" && (this.#putDown(), this.refresh()));
    for (const id of ["filter", "place"]) $(id).addEventListener("input", () => this.refresh());
    document.addEventListener("visibilitychange", () => this.refresh());
    setInterval(() => this.refresh(), REFRESH);
  }

  get chosen() { return this.site.robots.get(this.#id); }

  choose(id) {
    this.#putDown();
    this.#id = id;
    $("place").value = "";
    this.#mayChoose = false;
    this.stage.seek();
    for (const pane of document.querySelectorAll("main, aside")) pane.scrollTop = 0;
    this.refresh();
  }

  command(op, fields) {
    if (this.chosen) this.link.command(this.#id, op, fields);
  }

  go(fields) {
    this.teleop.join(null);
    $("place").value = "";
    this.command("goto", this.chosen?.state.rides && $("hitchhike").checked ? { ...fields, hitchhike: true } : fields);
  }

  warn(text) {
    this.#toast = { text, tone: "bad", until: performance.now() + TOAST };
  }

  refresh() {
    const { site, link, stage, teleop } = this;
    if (this.#mayChoose && site.fleet.length) {
      this.#mayChoose = false;
      if (site.fleet.length === 1) this.#id = site.fleet[0].id;
    }
    const { chosen } = this;
    if (!chosen?.online || !site.live || chosen.state.mode === "estop") teleop.letGo();
    stage.update();
    link.wish(stage.wish());
    this.#list.update(site, chosen);
    showRobot(chosen);
    showLogs(site, chosen);
    this.#showControls(chosen);
    this.#showNotes(chosen);
  }

  #putDown() {
    this.stage.putDown();
    this.teleop.join(null);
  }

  #toggle(isOn, turnOn) {
    this.#putDown();
    if (!isOn) turnOn();
  }

  #showControls(chosen) {
    const { site, stage } = this, places = chosen ? stage.scene.placesFor(chosen) : [];
    // Go may come to lie under a double click, so it does nothing until a place is picked.
    fillSelect($("place"), [[null, [["", "Pick a place…"]]], ...places]);
    $("go").hidden = !places.length;
    for (const id of ["go-there", "set-pose", "drive", "release"]) $(id).disabled = !site.live || !chosen?.online;
    $("go-there").disabled ||= !$("place").value;
    $("set-pose").setAttribute("aria-pressed", stage.posing);
    $("drive").setAttribute("aria-pressed", !!this.teleop.robot);
    $("release-all").hidden = !site.allStopped && !site.fleet.some((robot) => robot.online && robot.state.mode === "estop");
    $("log-out").hidden = !this.link.hasPassword;
  }

  #showNotes(chosen) {
    const { site, link, stage } = this;
    const [state, tone] = site.live ? ["Live", "good"] : site.linked ? ["No broker", "bad"] : link.problem ? ["No hub", "bad"] : ["Connecting", "plain"];
    set($("link"), state, `pill ${tone}`);
    const outage = site.linked ? !site.broker && "The hub has no link to the broker." : !link.needsLogin && link.problem;
    tell($("outage"), outage && `${outage} This picture is old, and nothing can be sent.`);
    tell($("all-stopped"), site.live && site.allStopped && "Stop all is in force, also for robots that connect later, until Release all.");
    tell($("caption"), site.caption && site.now < site.caption.time + CAPTION && site.caption.text);
    tell($("hint"), !outage && (
      (stage.posing && `Press where ${chosen?.id} is, and drag the way it faces.`) ||
      stage.scene.note ||
      (stage.scene.loading && "Loading the map…")
    ));

    // Over the map go all news of the latest command, and the failure of any other.
    for (const [id, before] of this.#given) {
      const command = site.tables.command.get(id);
      if (!command) this.#given.delete(id);
      if (!command || command.status === before) continue;
      const [status, tone] = statusOf(command), bad = tone === "bad" || tone === "warn";
      const text = `${describe(command)} — ${status}. ${command.reason ?? ""}`;
      const isNews = id === this.#latest ? bad || command.op !== "teleop" : tone === "bad";
      this.#given.set(id, command.status);
      if (isNews) this.#toast = { text, tone, until: performance.now() + (bad ? BAD_TOAST : TOAST) };
    }
    tell($("toast"), performance.now() < this.#toast.until && this.#toast.text, `note ${this.#toast.tone}`);
  }
}

export const app = new App();

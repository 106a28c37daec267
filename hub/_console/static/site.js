// What the page knows of the site: the hub's notices, filed by kind.

const STALE_POSE = 3.5;
const STALE_LAYER = 2;
const OF_A_ROBOT = new Set(["online", "state", "pose", "events", "scan", "path", "obstacles"]);
const COLOURS = ["#2563eb", "#ea580c", "#16a34a", "#db2777", "#0891b2", "#9333ea", "#a16207", "#4d7c0f"];
const NO_STATE = { mode: "unknown", localization: "unknown", devices: {}, problems: {}, route: [], suspect_landmarks: [] };

const isOpen = (command) => command.status === "sent" || command.status === "accepted";

class Robot {
  constructor(site, id) {
    Object.assign(this, { site, id, told: {}, times: {}, colour: COLOURS[0] });
  }

  get online() { return this.told.online?.online ?? false; }
  get state() { return this.told.state ?? NO_STATE; }
  get pose() { return this.told.pose; }
  get events() { return this.told.events ?? []; }
  get poseAge() { return this.site.now - (this.times.pose ?? this.times.online); }
  get poseIsOld() { return this.poseAge > STALE_POSE; }
  get silent() { return this.poseIsOld && this.state.localization !== "unknown"; }
  get stale() { return !this.site.live || !this.online || this.silent; }

  /** A heavy layer, unless it has stopped coming. */
  layer(kind) {
    return this.site.now - this.times[kind] < STALE_LAYER && !this.stale ? this.told[kind] : null;
  }
}

export class Site {
  robots = new Map();
  /** The robots in the order of their names. */
  fleet = [];
  tables = { building: new Map(), unit: new Map(), landmark: new Map(), command: new Map() };
  /** What a demo says is happening. */
  caption = null;
  /** The hub's clock at the latest frame, and ours. */
  seen = 0;
  received = 0;
  linked = false;
  broker = false;
  /** Whether the hub has said which buildings it holds. */
  listed = false;
  /** Whether the broker holds a stop of all robots. */
  allStopped = false;
  resets = 0;
  /** Grows whenever something changes that is drawn under the robots. */
  scenery = 0;

  get live() { return this.linked && this.broker; }
  get now() { return this.seen + (this.linked ? 0 : (performance.now() - this.received) / 1000); }

  take({ now, broker, reset, notices }) {
    Object.assign(this, { seen: now, received: performance.now(), linked: true, broker });
    let joined = reset;
    if (reset) this.#forget();
    for (const [kind, key, time, value] of notices.reverse()) {
      if (OF_A_ROBOT.has(kind)) {
        if (kind === "online" && !value) joined = this.robots.delete(key) || joined;
        if (value && !this.robots.has(key)) {
          this.robots.set(key, new Robot(this, key));
          joined = true;
        }
        const robot = this.robots.get(key);
        if (robot) [robot.told[kind], robot.times[kind]] = [value, time];
      } else if (kind === "listed") {
        this.listed = !!value;
      } else if (kind === "all_stopped") {
        this.allStopped = !!value;
      } else if (kind === "caption") {
        this.caption = { text: value, time };
      } else if (this.tables[kind]) {
        if (value) this.tables[kind].set(key, value);
        else this.tables[kind].delete(key);
        if (kind === "building" || kind === "unit") this.scenery++;
      }
    }
    if (joined) this.#sort();
  }

  /** A hub that knows of the open commands corrects this in its first frame. */
  unlink() {
    this.linked = false;
    for (const command of this.tables.command.values()) {
      if (isOpen(command)) Object.assign(command, { status: "unknown", reason: "The link to the hub was lost meanwhile." });
    }
  }

  #forget() {
    this.robots.clear();
    this.listed = this.allStopped = false;
    this.resets++;
    for (const kind of ["building", "unit", "landmark"]) this.tables[kind].clear();
    this.scenery++;
  }

  #sort() {
    const order = new Intl.Collator("en", { numeric: true }).compare;
    this.fleet = [...this.robots.values()].sort((a, b) => order(a.id, b.id));
    this.fleet.forEach((robot, index) => (robot.colour = COLOURS[index % COLOURS.length]));
  }
}

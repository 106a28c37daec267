// States and commands in words. A tone is a class of the style sheet.

const MODES = new Map([["idle", ["idle", "plain"]], ["estop", ["stopped", "bad"]], ["unknown", ["starting", "plain"]], ["unreadable", ["unreadable", "warn"]]]);
const STATUSES = {
  sent: ["sent", "plain"],
  accepted: ["under way", "busy"],
  done: ["done", "good"],
  cancelled: ["cancelled", "plain"],
  unknown: ["unknown", "warn"],
  failed: ["failed", "bad"],
  rejected: ["rejected", "bad"],
};
const VERBS = { cancel: "cancel", estop: "stop", release: "release", teleop: "drive by hand", set_position: "set position" };
const UNDER_WAY = ["riding", "driving"];
const LOW_CHARGE = 0.2;

export function ago(seconds) {
  if (seconds < 1) return "now";
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"]].find(([size]) => seconds >= size);
  return `${Math.floor(seconds / size)} ${unit} ago`;
}

export function modeOf(robot) {
  if (!robot.online && robot.site.live) return ["offline", "plain"];
  if (robot.stale) return ["stale", "warn"];
  return MODES.get(robot.state.mode) ?? [robot.state.mode, "busy"];
}

export const statusOf = (command) => STATUSES[command.status];

const spot = ({ x, y }) => `(${Number(x).toFixed(2)}, ${Number(y).toFixed(2)})`;
export const goalOf = (goal) => goal.place ?? spot(goal);

export function describe({ robot, op, fields }) {
  const verb = VERBS[op] ?? (op === "goto" ? `go to ${goalOf(fields)}` : `set pose to ${spot(fields)}`);
  return `${robot ?? "All robots"}: ${verb}`;
}

function batteryOf({ battery }) {
  const parts = [battery?.charge != null && `${Math.round(100 * battery.charge)} %`, battery?.volts != null && `${battery.volts} V`];
  return parts.filter(Boolean);
}

const isLow = ({ battery }) => (battery?.charge ?? 1) < LOW_CHARGE;
const faultsOf = ({ devices }) => Object.entries(devices).filter(([, health]) => !health.ok || health.problem);

function rideOf({ ride }) {
  const behind = [ride?.behind ?? []].flat().join(", ");
  const ahead = ride?.ahead && `rides behind ${ride.ahead}`;
  return [ahead, behind && `leads ${behind}`].filter(Boolean).join(", ");
}

/** The two lines under a robot's name: where and how it is, and what most needs saying. */
export function summaryOf(robot) {
  const { state } = robot, [fault] = faultsOf(state), [problem] = Object.values(state.problems);
  const where = state.map ?? (state.roads ? "outdoors" : "no map");
  const facts = [where, batteryOf(state)[0], state.config_version > 0 && `config ${state.config_version}`].filter(Boolean).join(" · ");
  if (robot.stale && robot.pose) return [facts, `last pose ${ago(robot.poseAge)}`, robot.online ? "warn" : "plain"];
  if (robot.stale) return [facts, "", "plain"];
  if (state.mode === "unreadable") return [facts, state.reason ?? "", "warn"];
  if (problem) return [facts, problem, "bad"];
  if (state.localization === "lost") return [facts, "lost", "bad"];
  if (fault) return [facts, `${fault[0]}: ${fault[1].problem ?? "not working"}`, fault[1].ok ? "warn" : "bad"];
  if (isLow(state)) return [facts, "battery low", "warn"];
  if (state.localization !== "tracking") return [facts, "does not know where it is", "warn"];
  if (state.yielding_to) return [facts, `gives way to ${state.yielding_to}`, "plain"];
  return [facts, rideOf(state) || (state.goal ? `to ${goalOf(state.goal)}` : ""), "plain"];
}

/** [name, text, tone] for each thing that is known. */
export function factsOf(robot) {
  const { state, pose } = robot, faults = faultsOf(state);
  const working = Object.keys(state.devices).filter((name) => !faults.some(([faulty]) => faulty === name));
  const sigma = pose?.ellipse[0], spread = pose && (sigma < 1 ? `${Math.max(Math.round(100 * sigma), 1)} cm` : `${sigma.toFixed(1)} m`);
  const outdoors = pose?.latitude !== undefined, tracking = state.localization === "tracking";
  const position = pose && (outdoors ? `${pose.latitude.toFixed(6)}, ${pose.longitude.toFixed(6)}` : spot(pose));
  const source = (feature, text) => [feature && (feature.problem ?? text), feature?.problem && "warn"];
  return [
    ...Object.values(state.problems).map((text) => ["Problem", text !== state.reason && text, "bad"]),
    ["Localisation", state.localization + (tracking && pose ? `, σ ${spread}` : ""), tracking ? "" : "bad"],
    ["Pose", pose && `${position} ${Math.round((pose.yaw * 180) / Math.PI)}°${robot.stale || robot.poseIsOld ? `, ${ago(robot.poseAge)}` : ""}`],
    ["Map", state.map],
    ["Goal", state.goal && goalOf(state.goal)],
    ["Route", state.route.length > 1 && state.route.join(" → ")],
    ["Ride", state.ride && [!UNDER_WAY.includes(state.ride.phase) && state.ride.phase, rideOf(state)].filter(Boolean).join(", ")],
    ["Overhead", ...source(state.igps, state.igps?.unit ?? "no camera sees it")],
    ["Roads", ...source(state.roads, state.roads?.mode?.replaceAll("_", " "))],
    ["Landmarks", state.suspect_landmarks.length && `${state.suspect_landmarks.length} suspect`, "warn"],
    ["Battery", batteryOf(state).join(", "), isLow(state) && "warn"],
    ["Working", working.join(", ")],
    ...faults.map(([name, { ok, problem, fix }]) => [name, [problem ?? "Not working.", fix].filter(Boolean).join(" "), ok ? "warn" : "bad"]),
    ["Software", state.version && `${state.version}, config ${state.config_version}`],
  ].filter(([, text]) => text);
}

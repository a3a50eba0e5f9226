"use strict";

const COLOURS = ["#2a78c2", "#2e9e6b", "#d9a021", "#8a5cc2", "#1fa3ad", "#c2659b", "#7d8a2e"];
const TRAITS = {
  dead: "with a dead input", flawed: "with some invalid values", waiting: "waiting for a version",
  mismatch: "unlike their world", retired: "with a retired group", candidate: "on a candidate",
};
const SHOWN_EXAMPLES = 6;

const colours = new Map([["fallback", "#b3261e"], ["", "#9aa3b0"]]);
const drawn = new Map();
let filter = {}, page = 0, chosen = null, turn = 0, timer;

const byId = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en");
const clock = (time) => new Date(time).toLocaleTimeString();

// Strings become text nodes, so nothing that a vehicle chose is ever read as markup.
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children.flat(Infinity).filter((child) => child));
  return element;
}

// A part that has not changed is left alone, and keeps its selection and its focus.
function draw(id, content, build) {
  const key = JSON.stringify(content);
  if (drawn.get(id) === key) return;
  drawn.set(id, key);
  byId(id).replaceChildren(...[build()].flat(Infinity).filter((child) => child));
}

function coloured(element, mode) {
  if (!colours.has(mode)) colours.set(mode, COLOURS[(colours.size - 2) % COLOURS.length]);
  element.style.setProperty("--colour", colours.get(mode));
  return element;
}

const modeName = (mode) => coloured(make("span", {className: "mode"}, make("bdi", {}, mode || "no tick yet")), mode);

function pressed(button, action) {
  // On the press, as a redraw may come before the release.
  button.onpointerdown = action;
  button.onclick = (event) => event.detail === 0 && action();
  return button;
}

function chip(wanted, ...label) {
  const isOn = JSON.stringify(wanted) === JSON.stringify(filter);
  return pressed(make("button", {className: "chip", ariaPressed: String(isOn)}, label), () => {
    [filter, page] = [isOn ? {} : wanted, 0];
    refresh();
  });
}

function vehicleLink(id, replica) {
  return pressed(make("button", {className: "link"}, make("bdi", {}, id)), () => {
    chosen = {id, replica};
    refresh();
  });
}

const groups = (vehicle) => vehicle.groups.map(({name, location, retired}) => [make(
  "span", {className: retired ? "group bad" : "group"},
  name, make("i", {}, location === "-" ? "" : `\u00a0${location}`), retired && "\u00a0(retired)",
), " "]);

const notes = (vehicle, waiting) => [
  vehicle.on_candidate && make("div", {}, "candidate"),
  vehicle.invalid_inputs.map(({name, invalid_values, length}) => make(
    "div", {className: "bad"}, invalid_values === length ? `${name} is dead` : `${name}: ${invalid_values} of ${length} invalid`,
  )),
  vehicle.last_mismatch && make(
    "div", {className: "bad"}, `unlike its world in tick ${vehicle.last_mismatch.tick}: ${vehicle.last_mismatch.cause}`,
  ),
  vehicle.waiting_reason && make("div", {className: "bad", title: vehicle.waiting_reason}, waiting),
];

function drawAlarms(replicas) {
  const alarms = replicas.flatMap(({address, error, age_s, load_errors, sets}) => [
    error && [`${address} cannot be read, and its vehicles are not shown`, error],
    age_s > 5 && !error && [`What is shown of ${address} is ${age_s} s old`],
    ...load_errors.map(({file, error}) => [`${file} does not load on ${address}`, error]),
    ...sets.map(({set, candidate}) => candidate?.withdrawal && [`The candidate of ${set} is withdrawn on ${address}`, candidate.withdrawal]),
  ]).filter((alarm) => alarm);
  draw("alarms", alarms, () => alarms.map(([title, text]) => make("div", {}, make("b", {}, title), text && make("pre", {}, text))));
}

function drawModes({modes, traits}) {
  draw("modes", [modes, filter], () => [...new Set(modes.map(({set}) => set))].map((set) => {
    const own = modes.filter((it) => it.set === set);
    const parts = own.map((it) => coloured(make("span", {title: it.mode}), it.mode));
    parts.forEach((part, place) => { part.style.flexGrow = own[place].count; });
    const chips = own.map((it) => chip({set, mode: it.mode}, modeName(it.mode), ` ${count(it.count)}`));
    return [make("div", {className: "bar"}, parts), make("p", {}, make("b", {}, set), " ", chips)];
  }));
  const shown = Object.keys(TRAITS).filter((name) => traits[name] || filter.trait === name);
  const isStranded = filter.set && !modes.some((it) => it.set === filter.set && it.mode === filter.mode);
  draw("traits", [traits, filter, isStranded], () => [
    isStranded && chip(filter, modeName(filter.mode), " 0"),
    shown.map((name) => chip({trait: name}, `${count(traits[name])} ${TRAITS[name]}`)),
  ]);
}

function drawVehicles({vehicles, matching, page_size, replicas}) {
  const first = page * page_size;
  byId("range").textContent = matching ? `${count(first + 1)} to ${count(first + vehicles.length)} of ${count(matching)}` : "none";
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + vehicles.length >= matching;
  draw("vehicles", [vehicles.map((it) => ({...it, next_tick: 0})), chosen], () => vehicles.map((it) => make(
    "tr", {className: chosen?.id === it.vehicle_id && chosen.replica === it.replica ? "chosen" : ""},
    make("td", {}, vehicleLink(it.vehicle_id, it.replica), replicas.length > 1 && make("small", {}, replicas[it.replica].address)),
    make("td", {}, modeName(it.mode)), make("td", {}, groups(it)), make("td", {}, notes(it, "waits")),
  )));
}

function describeCandidate({version, percent, always, never, sessions, withdrawal, ticks, differences, unjudged}) {
  const stage = `given to ${percent} %${always ? `, and to ${always} by name` : ""}${never ? `, but not to ${never} by name` : ""}`;
  return [
    make("div", {className: withdrawal ? "bad" : ""}, `Candidate ${version}: ${withdrawal ? "withdrawn" : stage}`),
    make("small", {}, `It drives ${count(sessions)}. Of ${count(ticks)} ticks ${count(differences)} differ, and ${count(unjudged)} cannot be judged.`),
  ];
}

function drawSets(replicas) {
  draw("sets", replicas.map(({sets}) => sets), () => replicas.map(({address, sets}) => sets.map((it) => make(
    "div", {className: "entry"},
    make("b", {}, it.set), ` ${it.version}`, it.deleted && " (deleted)",
    make("small", {}, `${count(it.sessions)} sessions on ${address}${it.waiting_sessions ? `, ${count(it.waiting_sessions)} waiting` : ""}`),
    it.candidate && describeCandidate(it.candidate),
  ))));
  const examples = replicas.flatMap((it, replica) => it.examples.map((example) => ({...example, replica})));
  examples.sort((a, b) => b.time.localeCompare(a.time));
  const isJudged = (it) => it.stable.mode && it.candidate.mode;
  const shown = [...examples.filter(isJudged).slice(0, SHOWN_EXAMPLES), ...examples.filter((it) => !isJudged(it)).slice(0, 2)];
  const side = (example, role) => make(
    "div", {}, `${role} ${example.drove === role ? "drove" : "in shadow"}: `,
    example[role].mode ? [modeName(example[role].mode), ` [${example[role].command.map((it) => +it.toPrecision(4)).join(", ")}]`] : "not judged",
    make("small", {}, example[role].cause),
  );
  draw("examples", shown, () => shown.length > 0 && [make("h2", {}, "Where the candidate differs"), shown.map((it) => make(
    "div", {className: "entry"}, vehicleLink(it.vehicle_id, it.replica), ` tick ${it.tick}, ${clock(it.time)}`,
    side(it, "stable"), side(it, "candidate"),
  ))]);
}

function drawVehicle(it) {
  const change = ({time, tick, from, to, cause}) => make(
    "div", {className: "entry"}, modeName(from), " → ", modeName(to), ` in tick ${tick}, ${clock(time)}`, make("small", {}, cause),
  );
  draw("vehicle", [it, chosen], () => it && [make("h2", {}, make("bdi", {}, chosen.id)), it.error ? make("p", {className: "bad"}, it.error) : [
    make("p", {}, modeName(it.mode), ` under ${it.set} ${it.version}, next tick ${it.next_tick}`),
    make("p", {}, groups(it)), notes(it, `It waits: ${it.waiting_reason}`),
    it.changes.length ? it.changes.map(change) : make("small", {}, "Its mode has not changed in this session."),
  ]]);
}

async function get(path, query) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`, {signal: AbortSignal.timeout(8000)});
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

async function refresh() {
  const own = ++turn;
  clearTimeout(timer);
  const asked = [get("fleet.json", {...filter, id: byId("search").value, page}), chosen && get("vehicle.json", chosen)];
  const [fleet, vehicle] = await Promise.all(asked).catch(() => []);
  if (own !== turn) return;
  timer = setTimeout(refresh, 1000);
  document.body.classList.toggle("stale", !fleet);
  if (!fleet) {
    draw("alarms", "gone", () => make("div", {}, make("b", {}, "The console does not answer. What is shown is old.")));
    return;
  }
  page = fleet.page;
  const answering = fleet.replicas.filter((it) => !it.error).length;
  byId("summary").textContent = `${count(fleet.total)} vehicles on ${answering} of ${fleet.replicas.length} replicas`;
  drawAlarms(fleet.replicas);
  drawModes(fleet);
  drawVehicles(fleet);
  drawSets(fleet.replicas);
  drawVehicle(vehicle);
}

byId("search").oninput = () => { page = 0; refresh(); };
byId("previous").onclick = () => { page = Math.max(page - 1, 0); refresh(); };
byId("next").onclick = () => { page += 1; refresh(); };
refresh();

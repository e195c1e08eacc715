"use strict";
// Draws a few rows of the day at a time, since a million samples at once would be a smear.
const day = JSON.parse(document.getElementById("data").textContent);
const wave = new Float32Array(Uint8Array.from(atob(day.wave), (letter) => letter.charCodeAt(0)).buffer);
const clock = new Intl.DateTimeFormat("en-GB", { timeZone: day.zone, timeStyle: "medium" });
const [overview, frame, rows, span] = ["overview", "window", "rows", "span"].map((id) => document.getElementById(id));
const ROWS = 3, TOP = 18, HEIGHT = 104, UNITS = 1000; // a row is UNITS long, and is stretched to fit
const percent = (units) => `${(100 * units) / UNITS}%`;
const stripStart = overview.dataset.start - day.start, stripSeconds = overview.dataset.minutes * 60;
let middle = 0; // of the view. Like every time here, it is in seconds since the first sample.
let conversation = null; // the one that was last jumped to, until the view is moved

function add(parent, tag, attributes, text = "") {
  const element = document.createElementNS(overview.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

function range(start, end) {
  const values = wave.slice(start * day.rate, end * day.rate).filter(Number.isFinite).sort();
  // One spike must not flatten the breaths around it.
  const [low, high] = [0.002, 0.998].map((share) => values[Math.floor(share * values.length)] ?? 0);
  const margin = (high - low) / 10 || 1;
  return [low - margin, high + margin];
}

function drawAxes(svg, start, end, x, low, high) {
  for (let tick = 0; tick <= 6; tick++) {
    const time = start + (tick * (end - start)) / 6, place = percent(x(time));
    add(svg, "line", { class: "rule", x1: place, x2: place, y1: TOP, y2: TOP + HEIGHT + 22 });
    const look = tick === 6 ? "end" : tick % 3 ? "minor" : "";
    add(svg, "text", { class: look, x: place, y: TOP + HEIGHT + 36 }, clock.format((day.start + time) * 1000));
  }
  add(svg, "text", { class: "end", x: -8, y: TOP + 8 }, +high.toPrecision(3));
  add(svg, "text", { class: "end", x: -8, y: TOP + HEIGHT }, +low.toPrecision(3));
}

function drawSpans(svg, start, end, x) {
  const band = (a, b, y, height, more) =>
    b > start && a < end && add(svg, "rect", { x: percent(x(a)), width: percent(x(b) - x(a)), y, height, ...more });
  for (const [a, b] of day.episodes) band(a, b, 6, 8, { class: "episode", fill: day.colours.conversation });
  day.breaths.forEach(([a, , b], k) => {
    if (day.speaking[k]) band(a, b, TOP, HEIGHT, { class: "speech", fill: day.colours.speaking, opacity: 0.22 });
  });
  for (const [a, b, reason] of day.lost) {
    const [words, fill] = day.verdicts[reason];
    const mark = band(a, b, TOP + HEIGHT + 2, 5, { fill, stroke: "#0004" });
    if (!mark) continue;
    add(mark, "title", {}, words);
    const hasRoom = ((x(b) - x(a)) / UNITS) * overview.getBoundingClientRect().width > 7 * words.length;
    if (hasRoom) add(svg, "text", { x: percent((x(a) + x(b)) / 2), y: TOP + HEIGHT + 20 }, words);
  }
}

function drawTrace(svg, start, end, x, y) {
  let path = "", pen = "M";
  for (let k = start * day.rate; k < Math.min(end * day.rate, wave.length); k++) {
    if (Number.isFinite(wave[k])) path += `${pen}${x(k / day.rate).toFixed(1)} ${y(wave[k]).toFixed(1)}`;
    pen = Number.isFinite(wave[k]) ? "L" : "M";
  }
  const stretched = add(svg, "svg", { viewBox: `0 0 ${UNITS} 168`, preserveAspectRatio: "none" });
  add(stretched, "path", { class: "trace", d: path, fill: "none", stroke: "#1c2733", "vector-effect": "non-scaling-stroke" });
  const shown = (time) => time >= start && time < end && Number.isFinite(wave[Math.round(time * day.rate)]);
  const level = (time) => y(wave[Math.round(time * day.rate)]);
  day.breaths.forEach(([valley, peak], k) => {
    if (shown(valley)) {
      const place = add(svg, "svg", { x: percent(x(valley)), y: level(valley) + 1 });
      add(place, "path", { d: "M0 0l3 6h-6z", fill: day.colours.plain });
    }
    const fill = day.speaking[k] === null ? "#fff" : "#1c2733";
    if (shown(peak)) add(svg, "circle", { cx: percent(x(peak)), cy: level(peak), r: 2.2, fill, stroke: "#1c2733" });
  });
}

const viewSeconds = () => ROWS * span.value;

// The middle is kept as it was asked for, even where the day's edge shifts the view, so zooming returns to it.
function show(time, jumpedTo = null) {
  const seconds = +span.value, all = viewSeconds(), length = wave.length / day.rate;
  middle = Math.max(0, Math.min(time, length));
  conversation = jumpedTo;
  const from = Math.max(0, Math.min(10 * Math.round((middle - all / 2) / 10), 10 * Math.ceil((length - all) / 10)));
  const [low, high] = range(from, from + all);
  const y = (value) => TOP + HEIGHT * Math.max(0, Math.min(1, (high - value) / (high - low)));
  rows.replaceChildren();
  Object.assign(rows.dataset, { from, to: from + all });
  for (let start = from; start < from + all; start += seconds) {
    const svg = add(rows, "svg", { height: 168, role: "img", "aria-label": "The belt's waveform" });
    const x = (time) => UNITS * Math.max(0, Math.min(1, (time - start) / seconds));
    drawAxes(svg, start, start + seconds, x, low, high);
    drawSpans(svg, start, start + seconds, x);
    drawTrace(svg, start, start + seconds, x, y);
  }
  const onStrip = (time) => 100 * Math.max(0, Math.min(1, (time - stripStart) / stripSeconds));
  frame.setAttribute("x", `${onStrip(from)}%`);
  frame.setAttribute("width", `${onStrip(from + all) - onStrip(from)}%`);
}

function move(views) {
  show((+rows.dataset.from + +rows.dataset.to) / 2 + views * viewSeconds());
}

function showConversation(number) {
  if (day.episodes[number]) show(day.episodes[number][0], number);
}

function jump(step) {
  const begun = day.episodes.filter(([start]) => start <= middle).length;
  showConversation(conversation === null ? begun - (step < 0) : conversation + step);
}

function zoom(step) {
  span.selectedIndex = Math.max(0, Math.min(span.selectedIndex + step, span.length - 1));
  span.onchange();
}

const buttons = { earlier: () => move(-1), later: () => move(1), previous: () => jump(-1), next: () => jump(1) };
for (const [id, action] of Object.entries(buttons)) document.getElementById(id).onclick = action;
const keys = { arrowleft: buttons.earlier, arrowright: buttons.later, p: buttons.previous, n: buttons.next };
Object.assign(keys, { "+": () => zoom(-1), "=": () => zoom(-1), "-": () => zoom(1) });
document.onkeydown = (event) => {
  const action = keys[event.key.toLowerCase()];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return; // those are the browser's
  event.preventDefault();
  action();
};
span.onchange = () => show(middle, conversation);
overview.onclick = (event) => {
  const box = overview.getBoundingClientRect();
  show(stripStart + ((event.clientX - box.left) / box.width) * stripSeconds);
};
for (const link of document.querySelectorAll("[data-episode]")) link.onclick = () => showConversation(+link.dataset.episode);
if (rows.clientWidth < 500) span.selectedIndex = 0; // two minutes would be a smear on a phone
day.episodes.length ? showConversation(0) : show(0);

// The positions of those who need help, to scale and with north up. It needs no map.

import { $ } from "./dom.js";
import { shortName } from "./words.js";

const metresPerDegree = 111_195;
const leastSpan = 200; // Metres.
const margin = 48; // Pixels.
const trackLength = 50;

const tracks = new WeakMap();
let drawn = "";

function add(name, attributes, text = "") {
  const element = $("#plot").appendChild(document.createElementNS("http://www.w3.org/2000/svg", name));
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
}

function markOf(card) {
  const at = card.location.Position;
  const earlier = tracks.get(card)?.since === card.first.since ? tracks.get(card).track : [];
  const moved = JSON.stringify(earlier.at(-1)) !== JSON.stringify(at);
  const track = moved ? [...earlier.slice(-trackLength), at] : earlier;
  tracks.set(card, { since: card.first.since, track });
  return { name: shortName(card.first.user), state: card.element.dataset.state, accuracy: card.location.Accuracy ?? 0, track };
}

// fit returns the pixels in a metre, and a function that places a position.
function fit(positions, width, height) {
  const [origin] = positions;
  const east = (p) => ((p.Longitude - origin.Longitude + 540) % 360 - 180) * metresPerDegree * Math.cos(origin.Latitude * Math.PI / 180);
  const north = (p) => (p.Latitude - origin.Latitude) * metresPerDegree;
  const range = (values) => ({ span: Math.max(leastSpan, Math.max(...values) - Math.min(...values)), middle: (Math.max(...values) + Math.min(...values)) / 2 });
  const [x, y] = [range(positions.map(east)), range(positions.map(north))];
  const scale = Math.min(Math.max(1, width - 2 * margin) / x.span, Math.max(1, height - 2 * margin) / y.span);
  return [scale, (p) => [width / 2 + (east(p) - x.middle) * scale, height / 2 - (north(p) - y.middle) * scale]];
}

function drawGrid(scale, width, height) {
  const power = 10 ** Math.floor(Math.log10(40 / scale));
  const metres = [1, 2, 5, 10].map((n) => n * power).find((m) => m * scale >= 40);
  const step = metres * scale;
  for (let x = 12; x < width; x += step) add("path", { class: "grid", d: `M${x} 0V${height}` });
  for (let y = height - 12; y > 0; y -= step) add("path", { class: "grid", d: `M0 ${y}H${width}` });
  add("path", { class: "ruler", d: `M12 ${height - 17}v5h${step}v-5` });
  add("text", { class: "legend", x: 16, y: height - 19 }, metres < 1000 ? `${metres} m` : `${metres / 1000} km`);
  add("text", { class: "legend", x: width - 32, y: 22 }, "N ↑");
}

export function renderPlot(cards) {
  const marks = cards.filter((card) => card.location?.Position).map(markOf);
  const { clientWidth: width, clientHeight: height } = $("#plot");
  if (drawn === (drawn = JSON.stringify([marks, width, height]))) return;
  $("#plot").replaceChildren();
  if (marks.length === 0) {
    add("text", { class: "legend", x: "50%", y: "50%", "text-anchor": "middle" }, "No position to show");
    return;
  }
  const [scale, place] = fit(marks.flatMap((mark) => mark.track), width, height);
  drawGrid(scale, width, height);
  const labels = [];
  for (const { name, state, accuracy, track } of marks) {
    const [cx, cy] = place(track.at(-1));
    let y = cy - 12;
    while (labels.some((label) => Math.abs(label.x - cx) < 60 && Math.abs(label.y - y) < 14)) y -= 14;
    labels.push({ x: cx, y });
    add("polyline", { class: "track", "data-state": state, points: track.map(place).join(" ") });
    add("circle", { class: "accuracy", "data-state": state, cx, cy, r: accuracy * scale });
    add("circle", { class: "mark", "data-state": state, "data-name": name, cx, cy, r: 6 });
    add("text", { class: "label", x: cx, y, "text-anchor": "middle" }, name);
  }
}

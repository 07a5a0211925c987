// Follows the program's view, and has each pane draw it.

import { $, markAppeared, post, renderChoices, setButton, setText } from "./dom.js";
import { renderGroups } from "./groups.js";
import { renderIncidents } from "./incidents.js";
import { renderPlot } from "./plot.js";
import { renderRadio } from "./radio.js";
import { renderEnded } from "./replay.js";
import { audio, playLive, setAlarm } from "./sound.js";

const silenceLimit = 3500; // Three heartbeats.

let view = null;
let viewAt = performance.now();
let link = "connecting"; // Or "up", "down" or "logged out".

function trouble() {
  if (link === "logged out") return "Watching nothing: you are not logged in.";
  if (link === "down" || performance.now() - viewAt > silenceLimit) return "No link to the dispatcher program. What is shown may be out of date.";
  return view ? view.trouble ?? "" : "Connecting.";
}

function showPane(name) {
  document.body.dataset.pane = name;
  for (const button of $("nav").children) button.setAttribute("aria-current", button.dataset.pane === name);
  render();
}

function goTo(card) {
  showPane("incidents");
  card.element.scrollIntoView({ block: "nearest" });
  markAppeared($("#alerts"));
  $(".acknowledge", card.element).focus();
}

const notifications = new Map();

// notify shows one notification for each key, and takes it away when the key has gone.
function notify(wanted) {
  for (const [key, notification] of notifications) {
    if (wanted.some((item) => item.key === key)) continue;
    notification?.close();
    notifications.delete(key);
  }
  if (document.hasFocus() || window.Notification?.permission !== "granted") return;
  for (const { key, title, body, card } of wanted.filter((item) => !notifications.has(item.key))) {
    notifications.set(key, null);
    try {
      const notification = new Notification(title, { body, tag: key, requireInteraction: true });
      notification.onclick = () => {
        focus();
        if (card) goTo(card);
      };
      notifications.set(key, notification);
    } catch {
      // A phone lets only a service worker notify. The sound and the title remain.
    }
  }
}

// renderAttention fills the strip that is always in view, and all that reaches another tab.
function renderAttention(cards, problem) {
  const ringing = cards.filter((card) => card.ringing);
  const newest = ringing.at(-1);
  const kinds = new Set(cards.flatMap((card) => card.incidents.map((incident) => incident.kind)));
  const worst = ["emergency", "alert", "imminent-peril"].find((kind) => kinds.has(kind))?.replace("-", " ").toUpperCase();
  document.title = [worst && `(${cards.length}) ${worst}`, problem && "WARNING", "Dispatcher"].filter(Boolean).join(" – ");

  let text = problem ? "Alerts may be missed" : "All clear";
  if (newest) text = `${newest.kinds}: ${newest.who}${ringing.length > 1 ? `, and ${ringing.length - 1} more` : ""}`;
  else if (cards.length) text = `${cards.length} standing, none new`;
  setText(document, "#urgent span", text);
  setButton($("#urgent"), newest ? `Show ${text}` : text, cards.length > 0, () => goTo(newest ?? cards[0]));
  $("#urgent").classList.toggle("ringing", ringing.length > 0);
  setAlarm(ringing.length > 0 && link !== "logged out", Boolean(view?.talk.group) || view?.groups.some((group) => group.talker));
  notify([
    ...ringing.map((card) => ({ key: card.element.dataset.key, title: card.kinds.toUpperCase(), body: card.who, card })),
    ...problem && link !== "connecting" ? [{ key: "trouble", title: "Alerts may be missed", body: problem }] : [],
  ]);
}

function render() {
  const problem = trouble();
  const online = link === "up" && view.online && performance.now() - viewAt <= silenceLimit;
  const audible = audio.state === "running";
  setText(document, "#trouble", problem);
  setText(document, "#link", online ? "Online" : "Offline");
  setText(document, "#sound", audible ? "Sound is on" : "Turn on sound");
  $("#link").classList.toggle("deaf", !online);
  $("#sound").classList.toggle("wanted", !audible);
  $("#login").hidden = link !== "logged out";
  $("main").hidden = link === "logged out";
  $("#logout").hidden = !view?.operator;
  if (!view) return renderAttention([], problem);

  const cards = renderIncidents(view, Date.parse(view.now) + performance.now() - viewAt, render);
  setText(document, "#user", view.operator ?? view.user);
  setText(document, "#count", cards.length ? String(cards.length) : "");
  $("#none").hidden = $("#alerts").children.length > 0 || problem !== "";
  renderAttention(cards, problem);
  renderGroups(view);
  renderPlot(cards);
  renderEnded(view);
  renderRadio(view);
  renderChoices();
}

let events = null;
let connectedAt = 0;

function connect() {
  events?.close();
  events = new EventSource("events");
  connectedAt = performance.now();
  events.addEventListener("speech", (event) => playLive(event.data));
  events.onmessage = (event) => {
    [view, viewAt, link] = [JSON.parse(event.data), performance.now(), "up"];
    render();
  };
  events.onerror = async () => {
    if (link !== "logged out") link = "down";
    render();
    // An EventSource does not say why it has failed.
    const status = await fetch("operator").then((response) => response.status, () => 0);
    if (status === 401) [link, view] = ["logged out", null];
    render();
  };
}

// A browser plays and notifies only after the user has done something.
for (const type of ["click", "keydown"]) addEventListener(type, () => audio.resume());
addEventListener("click", () => window.Notification?.requestPermission(), { once: true });
addEventListener("resize", render);
audio.onstatechange = render;
$("#logout").onclick = async () => {
  await post("logout", {});
  location.reload();
};
for (const button of $("nav").children) button.onclick = () => showPane(button.dataset.pane);

connect();
render();
setInterval(() => {
  // An EventSource gives up after an error status, and never notices a silent link.
  if (performance.now() - Math.max(viewAt, connectedAt) > 2 * silenceLimit) connect();
  render();
}, 500);

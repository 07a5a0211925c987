// The incidents' cards, one for each person and place.
//
// Nothing moves under the pointer: all cards have one height, a new one goes last, and one that
// has ended keeps its place until it is cleared.

import { $, confirm, fromTemplate, markAppeared, post, setButton, setText } from "./dom.js";
import { openReplay } from "./replay.js";
import { age, aliasName, kindName, names, placeName, position, shortName, targetName } from "./words.js";

const keepEnded = 60_000;
const leftAlone = 15_000;

const cards = new Map();
let touched = -Infinity;
for (const type of ["pointermove", "pointerdown", "keydown", "wheel"]) {
  addEventListener(type, () => { touched = performance.now(); }, { passive: true });
}

const keyOf = (incident) => `${incident.group ?? incident.partner} ${incident.user}`;
// pressOf tells a later incident of the same person from this one.
const pressOf = (incident) => incident.id ?? `${incident.kind} ${incident.since} ${incident.press}`;

class Card {
  incidents = []; // Kept when they end.
  silenced = new Set();
  failure = "";
  endedAt = null;

  constructor(key, redraw) {
    this.redraw = redraw;
    this.element = $("#alerts").appendChild(fromTemplate("#alert"));
    this.element.dataset.key = key;
    markAppeared(this.element);
  }

  get first() { return this.incidents[0]; }
  get who() { return `${shortName(this.first.user)} ${placeName(this.first)}`; }
  get kinds() { return this.incidents.map((incident) => kindName(incident.kind)).join(" + "); }
  get location() { return this.incidents.find((incident) => incident.location)?.location; }
  get unacknowledged() { return this.endedAt ? [] : this.incidents.filter((incident) => !incident.acknowledged_by); }
  get ringing() { return this.unacknowledged.some((incident) => !this.silenced.has(pressOf(incident))); }

  update(incidents) {
    const before = this.endedAt ? "" : this.incidents.map(pressOf).join();
    if (before !== (incidents ?? []).map(pressOf).join()) this.failure = "";
    this.endedAt = incidents ? null : this.endedAt ?? performance.now();
    this.incidents = incidents ?? this.incidents;
  }

  async send(path, body) {
    const sent = this.incidents.map(pressOf).join();
    this.failure = "";
    const { status, failure } = await post(path, body);
    // A cancel that is still being tried has its note in the view.
    if (status !== 504 && !this.endedAt && sent === this.incidents.map(pressOf).join()) this.failure = failure;
    this.redraw();
  }

  // The sound stops here even if the server refuses; the card then still says "Not acknowledged".
  acknowledge() {
    const listed = this.unacknowledged.find((incident) => incident.id);
    for (const incident of this.incidents) this.silenced.add(pressOf(incident));
    if (listed) this.send("commands/acknowledge", { incident: listed.id });
    this.redraw();
  }

  offerCancel(cancellable) {
    confirm(`Is the danger over for ${this.who}?`, cancellable.map((incident) => ({
      label: `Cancel the ${kindName(incident.kind)} of ${this.who}` + (incident.kind !== "alert" && incident.group ? ", for the whole group" : ""),
      stands: () => !this.endedAt && this.incidents.some((other) => pressOf(other) === pressOf(incident)),
      act: () => incident.id
        ? this.send("commands/cancel", { incident: incident.id })
        : this.send("cancel", { what: kindName(incident.kind), group: incident.group, user: incident.user }),
    })));
  }

  // Another operator than the console's own user goes by the API, so that the audit log names her.
  offerListening(view) {
    const { user } = this.first;
    confirm(`Open the microphone of ${shortName(user)}? The radio shows nothing, and the audit log records it.`, [{
      label: `Listen to ${shortName(user)}`,
      stands: () => !this.endedAt,
      act: () => view.api && view.operator && view.operator !== view.user
        ? this.send("commands/listen", { user, partner: view.user })
        : this.send("listen", { user }),
    }]);
  }

  render(view, now) {
    const { element, first, location, endedAt } = this;
    const peril = this.incidents.every((incident) => incident.kind === "imminent-peril");
    const escalated = [...new Set(this.incidents.flatMap((incident) => incident.escalated_to ?? []).map(targetName))];
    element.dataset.state = endedAt ? "ended" : peril ? "imminent peril" : "emergency";
    element.classList.toggle("ringing", this.ringing);
    $(".name", element).title = first.user;
    setText(element, ".name", shortName(first.user));
    setText(element, ".state", endedAt ? "ended" : this.kinds);
    setText(element, ".group", placeName(first));
    setText(element, ".alias", aliasName(this.incidents.find((incident) => incident.alias)?.alias));
    setText(element, ".organization", this.incidents.find((incident) => incident.organization)?.organization ?? "");
    setText(element, ".age", endedAt ? "" : (first.id ? "" : "heard ") + age(first.since, now));
    setText(element, ".position", position(location));
    setText(element, ".fix", [location?.Accuracy && `±${Math.round(location.Accuracy)} m`, location?.Time && age(location.Time, now)].filter(Boolean).join(", "));
    setText(element, ".seen", this.seen());
    setText(element, ".escalated", escalated.length && !endedAt ? `Escalated to ${escalated.join(", ")}` : "");
    setText(element, ".reach", endedAt ? "" : reach(first));
    setText(element, ".error", endedAt ? "" : this.incidents.find((incident) => incident.note)?.note ?? this.failure);
    $(".reach", element).classList.toggle("warning", Boolean(first.waiting) || !first.reached);
    this.renderButtons(view);
  }

  seen() {
    if (this.endedAt) return `The ${this.kinds} has ended`;
    if (this.unacknowledged.length === 0) return `Acknowledged by ${shortName(this.first.acknowledged_by)}`;
    return this.first.id ? "Not acknowledged" : this.ringing ? "New" : "Silenced on this page";
  }

  renderButtons(view) {
    const { element, who } = this;
    const listed = this.incidents.find((incident) => incident.id);
    const verb = listed ? "Acknowledge" : "Silence";
    const cancellable = this.endedAt ? [] : this.incidents.filter((incident) => incident.id || incident.group);
    setText(element, ".acknowledge", verb);
    setButton($(".acknowledge", element), `${verb} ${who}`, this.ringing || this.unacknowledged.some((incident) => incident.id), () => this.acknowledge());
    setButton($(".timeline", element), `Timeline of ${who}`, Boolean(listed), () => openReplay(listed, view.speech));
    setButton($(".cancel", element), `Cancel for ${who}`, cancellable.length > 0, () => this.offerCancel(cancellable));
    const person = !this.endedAt && this.first.user !== this.first.group && this.first.user !== view.user;
    setButton($(".listen", element), `Listen to ${who}`, person && !view.listening, () => this.offerListening(view));
    $(".listen", element).hidden = !view.speech;
    $(".timeline", element).hidden = !view.api;
  }
}

function reach({ id, abridged, reached = [], waiting = [] }) {
  if (!id || abridged) return "";
  const missing = waiting.length ? ` Not reached: ${names(waiting)}` : "";
  if (reached.length === 0) return `Nobody has been reached.${missing}`;
  return `Reached ${reached.length} of ${reached.length + waiting.length} devices.${missing}`;
}

function clear(ended) {
  for (const card of ended) {
    if (card.element.contains(document.activeElement)) $("#incidents-title").focus({ preventScroll: true });
    card.element.remove();
    cards.delete(card.element.dataset.key);
    markAppeared($("#alerts"));
  }
}

// renderIncidents returns the cards of what stands.
export function renderIncidents(view, now, redraw) {
  const standing = Map.groupBy(view.incidents, keyOf);
  for (const key of standing.keys()) {
    if (!cards.has(key)) cards.set(key, new Card(key, redraw));
  }
  for (const [key, card] of cards) {
    card.update(standing.get(key));
    card.render(view, now);
  }
  $("#listening").hidden = !view.listening;
  setText(document, "#listening", `Stop listening to ${shortName(view.listening)}`);
  setButton($("#listening"), $("#listening").textContent, true, () => post("listen", { user: view.listening, stop: true }));
  const ended = [...cards.values()].filter((card) => card.endedAt);
  setButton($("#clear"), "Clear ended", ended.length > 0, () => { clear(ended); redraw(); });
  const pointedAt = matchMedia("(hover: hover)").matches && $("#alerts").matches(":hover");
  if (performance.now() - touched > leftAlone && !pointedAt) {
    clear(ended.filter((card) => performance.now() - card.endedAt > keepEnded));
  }
  return [...cards.values()].filter((card) => !card.endedAt);
}

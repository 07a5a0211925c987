// Text from the network reaches the page only through textContent.

const silenceLimit = 6000; // Three heartbeats.
const $ = (selector) => document.querySelector(selector);

let view = null;
let viewAt = 0;
let linked = false;

function setText(parent, selector, text) {
  const element = parent.querySelector(selector);
  if (element.textContent !== text) element.textContent = text;
}

const shortName = (id) => id.replace(/^\w+:/, "").replace(/@.*/, "");

function age(time) {
  const now = Date.parse(view.now) + performance.now() - viewAt;
  const s = Math.max(0, Math.floor((now - Date.parse(time)) / 1000));
  if (s < 60) return `${s} s ago`;
  if (s < 3600) return `${Math.floor(s / 60)} min ${s % 60} s ago`;
  return `${Math.floor(s / 3600)} h ${Math.floor(s / 60) % 60} min ago`;
}

function position(location) {
  if (!location?.Position) return location?.Cell ? `Cell ${location.Cell}` : "Not available";
  const degrees = (value, plus, minus) => `${Math.abs(value).toFixed(4)}°\u00a0${value < 0 ? minus : plus}`;
  return `${degrees(location.Position.Latitude, "N", "S")}, ${degrees(location.Position.Longitude, "E", "W")}`;
}

async function cancel(card, request) {
  const button = card.querySelector("button");
  button.disabled = true;
  setText(card, ".error", "");
  try {
    const response = await fetch("cancel", {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: JSON.stringify(request),
    });
    setText(card, ".error", (await response.text()).trim());
  } catch {
    setText(card, ".error", "The dispatcher program did not answer.");
  }
  button.disabled = false;
}

function fillAlert(card, alert) {
  const { location } = alert;
  setText(card, ".name", shortName(alert.user));
  setText(card, ".id", alert.user);
  setText(card, ".organization", alert.organization || "Not given");
  setText(card, ".group", alert.group ? shortName(alert.group) : "Private call");
  setText(card, ".position", position(location));
  setText(card, ".fix", [
    location?.Accuracy && `±${Math.round(location.Accuracy)} m`,
    location?.Time && `measured ${age(location.Time)}`,
  ].filter(Boolean).join(", "));
  setText(card, ".age", age(alert.heard));
  const button = card.querySelector("button");
  button.hidden = !alert.group; // A private alert ends with its call.
  button.onclick = (click) => click.detail > 1 || cancel(card, { what: "alert", group: alert.group, user: alert.user });
}

function fillGroup(card, group) {
  const raised = group.state !== "normal";
  if (card.dataset.state !== group.state) setText(card, ".error", "");
  card.dataset.state = group.state;
  card.classList.toggle("talking", group.talker !== "");
  card.classList.toggle("deaf", !group.affiliated);
  setText(card, ".name", shortName(group.id));
  setText(card, ".id", group.id);
  setText(card, ".state", group.affiliated || raised ? group.state : "not affiliated");
  setText(card, ".talker", group.talker ? `${shortName(group.talker)} is talking` : group.inCall ? "In a call, floor idle" : "No call");
  setText(card, ".by", raised && group.by ? `Declared by ${shortName(group.by)}` : "");
  setText(card, "button", `Cancel ${group.state}`);
  const button = card.querySelector("button");
  button.hidden = !raised;
  button.onclick = (click) => click.detail > 1 || cancel(card, { what: group.state, group: group.id });
}

// Cards are kept and new ones go last, so that no arrival moves a button under the
// pointer. One that leaves does, which is why a double click counts once.
function renderList(list, template, items, keyOf, fill) {
  const cards = new Map([...list.children].map((card) => [card.dataset.key, card]));
  for (const item of items) {
    const key = keyOf(item);
    const card = cards.get(key) ?? list.appendChild(template.content.firstElementChild.cloneNode(true));
    cards.delete(key);
    card.dataset.key = key;
    fill(card, item);
  }
  for (const card of cards.values()) card.remove();
}

function render() {
  let trouble = "";
  if (!linked || performance.now() - viewAt > silenceLimit) {
    trouble = "No link to the dispatcher program. What is shown may be out of date.";
  } else if (!view.online) {
    trouble = "No link to the MCPTT server. New alerts cannot arrive.";
  }
  setText(document, "#trouble", trouble);
  setText(document, "#link", trouble ? "Offline" : "Online");
  $("#trouble").hidden = !trouble;
  $("#link").classList.toggle("deaf", trouble !== "");
  if (!view) return;

  const count = view.alerts.length;
  document.title = count ? `(${count}) ALERT – Dispatcher` : "Dispatcher";
  setText(document, "#user", view.user);
  setText(document, "#count", count ? String(count) : "");
  $("#none").hidden = count > 0 || trouble !== "";
  renderList($("#alerts"), $("#alert"), view.alerts, (alert) => `${alert.group} ${alert.user}`, fillAlert);
  renderList($("#groups"), $("#group"), view.groups, (group) => group.id, fillGroup);
}

const events = new EventSource("events");
events.onmessage = (event) => {
  [view, viewAt, linked] = [JSON.parse(event.data), performance.now(), true];
  render();
};
events.onerror = () => {
  linked = false;
  render();
};
setInterval(render, 1000);

// The dialog in which an operator acts on one user's radio.

import { $, openDialog, post, setButton, setText } from "./dom.js";
import { shortName } from "./words.js";

const dialog = $("#radio");
const field = $("input", dialog);
// asked is the request whose outcome the radio has yet to report.
let asked = null;
let latest = 0;

const actions = (group) => [
  { label: `Select ${shortName(group)} on it`, name: "select-group", fields: { group }, reports: true },
  { label: `Have it call ${shortName(group)}`, name: "remote-call", fields: { group }, reports: true },
  { label: `Ask the user to join ${shortName(group)}`, name: "recommend-affiliation", fields: { join: [group] } },
  { label: `Put it in ${shortName(group)}`, name: "affiliate", fields: { group } },
  { label: `Take it out of ${shortName(group)}`, name: "deaffiliate", fields: { group } },
];

// A bare name is of the group's domain.
const identity = (text, group) => /^\w+:/.test(text) ? text : `sip:${text.includes("@") ? text : text + group.replace(/^[^@]*/, "")}`;

async function give(action, group) {
  const typed = field.value.trim();
  if (!typed) return setText(dialog, ".note", "Name the user first.");
  const user = identity(typed, group);
  const mine = asked = { ...action, user, after: latest };
  setText(dialog, ".note", "Asking the server.");
  const { failure } = await post(`commands/${action.name}`, { ...action.fields, user });
  if (asked !== mine) return;
  if (failure || !action.reports) asked = null;
  setText(dialog, ".note", failure || (action.reports ? `Waiting for the radio of ${shortName(user)}.` : `Sent for ${shortName(user)}.`));
}

// openRadio offers what can be done in a group, for a user if one is given.
export function openRadio(group, user = "") {
  asked = null;
  field.value = user;
  setText(dialog, "h2", `A radio and ${shortName(group)}`);
  setText(dialog, ".note", "");
  $(".actions", dialog).replaceChildren(...actions(group).map((action) => {
    const button = Object.assign(document.createElement("button"), { type: "button", textContent: action.label });
    setButton(button, action.label, true, () => give(action, group));
    return button;
  }));
  openDialog(dialog);
}

export function renderRadio({ outcomes = [] }) {
  latest = outcomes.at(-1)?.number ?? 0;
  const done = asked && outcomes.find((e) => e.number > asked.after && e.user === asked.user && e.order.command === asked.name);
  if (!done) return;
  asked = null;
  setText(dialog, ".note", done.error ? `Not done: ${done.error}.` : `The radio of ${shortName(done.user)} has done it.`);
}

// The list of ended incidents, and the timeline of any incident, with its speech.

import { $, fromTemplate, markAppeared, openDialog, setButton, setText } from "./dom.js";
import { audio, playRecording } from "./sound.js";
import { clock, kindName, names, placeName, position, shortName, targetName } from "./words.js";

const dialog = $("#replay");
const titleOf = (incident) => `${kindName(incident.kind)} of ${shortName(incident.user)} ${placeName(incident)}`;

// describe returns nothing for an event that another line tells, or that it does not know.
function describe(event) {
  const [user, by] = [shortName(event.user), shortName(event.by) || "the server"];
  const what = `${kindName(event.kind)} of ${user}`;
  switch (event.type) {
    case "raised": return `${what} raised${by === user ? "" : ` by ${by}`}${event.location ? ` at ${position(event.location)}` : ""}`;
    case "moved": return `${user} is at ${position(event.location)}`;
    case "reached": return `${what} first reached ${by}`;
    case "acknowledged": case "cancelled": return `${what} ${event.type} by ${by}`;
    case "escalated": return `${what} escalated to ${targetName(event.to)}`;
    case "escalation-failed": return `${what} could not be escalated to ${targetName(event.to)}`;
    case "expired": case "superseded": return `${what} ${event.type}`;
    case "call-started": return `call started by ${user}`;
    case "call-ended": return "call ended";
    case "floor-taken": return `${user} took the floor`;
    case "command":
      if (event.error) return `${event.order?.command ?? "a command"} by ${by} failed: ${event.error}`;
      return ["acknowledge", "cancel", "raise"].includes(event.order?.command) ? "" : `${event.order?.command} by ${by}`;
    case "restarted": return "the server restarted";
    case "missed": return "some events are missing";
    default: return "";
  }
}

async function get(path, signal) {
  const response = await fetch(path, { signal });
  if (!response.ok) throw new Error(await response.text());
  return response;
}

let activity = new AbortController();
dialog.onclose = () => dialog.open || activity.abort();

// begin stops whatever the dialog was loading or playing.
async function begin(work) {
  activity.abort();
  const { signal } = activity = new AbortController();
  try {
    await work(signal);
  } catch (error) {
    if (!signal.aborted) setText(dialog, ".note", error.message);
  }
}

const play = (rows) => begin(async (signal) => {
  audio.resume();
  for (const { element, burst } of rows) {
    const bytes = await (await get(`recordings/${encodeURIComponent(burst.id)}`, signal)).arrayBuffer();
    element.classList.add("playing");
    if (rows.length > 1) element.scrollIntoView({ block: "nearest" });
    await playRecording(bytes, signal);
    element.classList.remove("playing");
  }
});

function show(story, canPlay) {
  const rows = [
    ...story.events.map((event) => ({ time: event.time, text: describe(event) })).filter((row) => row.text),
    ...(story.bursts ?? []).map((burst) => ({
      time: burst.start, burst: canPlay && !burst.protected ? burst : null,
      text: `${shortName(burst.talker)} spoke for ${(burst.duration_ms / 1000).toFixed(1)} s${burst.protected ? " (encrypted)" : ""}`,
    })),
  ].sort((a, b) => Date.parse(a.time) - Date.parse(b.time));
  for (const row of rows) {
    row.element = $("ol", dialog).appendChild(fromTemplate("#moment"));
    setText(row.element, "time", clock(row.time));
    setText(row.element, ".what", row.text);
    if (!row.burst) continue;
    const button = Object.assign($("button", row.element), { hidden: false, textContent: "Play" });
    setButton(button, `Play ${shortName(row.burst.talker)} at ${clock(row.time)}`, true, () => play([row]));
  }
  const spoken = rows.filter((row) => row.burst);
  setButton($(".play-all", dialog), "Play all speech", spoken.length > 0, () => play(spoken));
  setText(dialog, ".note", (story.gaps ?? []).join(" "));
}

export function openReplay(incident, canPlay) {
  const { reached, waiting } = incident;
  setText(dialog, "h2", `The ${titleOf(incident)}`);
  setText(dialog, ".facts", [reached && `Reached: ${names(reached)}.`, waiting && `Not reached: ${names(waiting)}.`].filter(Boolean).join(" "));
  setText(dialog, ".note", "Loading");
  setButton($(".play-all", dialog), "Play all speech", false);
  $("ol", dialog).replaceChildren();
  openDialog(dialog);
  begin(async (signal) => show(await (await get(`replay/${incident.id}`, signal)).json(), canPlay));
}

export function renderEnded({ ended = [], api, speech }) {
  const list = $("#ended");
  setText(document, "#no-ended", ended.length ? "" : api ? "Nothing has ended yet." : "Replay needs the control API.");
  if (matchMedia("(hover: hover)").matches && list.matches(":hover")) return; // New rows go first.
  const rows = new Map([...list.children].map((row) => [row.dataset.key, row]));
  for (const incident of ended.toReversed()) {
    if (rows.delete(incident.id)) continue;
    const row = fromTemplate("#past");
    row.dataset.key = incident.id;
    setText(row, ".what", titleOf(incident));
    setText(row, ".when", `${new Date(incident.since).toLocaleDateString([], { day: "numeric", month: "short" })} ${clock(incident.since)}, ` +
      `${incident.how}${incident.by ? ` by ${shortName(incident.by)}` : ""}`);
    setButton($("button", row), `Replay the ${titleOf(incident)} at ${clock(incident.since)}`, true, () => openReplay(incident, speech));
    list.prepend(row);
    markAppeared(list);
  }
  for (const row of rows.values()) row.remove();
}

// The groups' cards, each with its talk button.

import { $, confirm, fromTemplate, post, setButton, setText } from "./dom.js";
import { openRadio } from "./radio.js";
import { holdToTalk } from "./talk.js";
import { shortName } from "./words.js";

const failureShown = 10_000;
const talkWords = {
  asking: "Asking for the floor", queued: "You are in the queue", granted: "You are talking",
  denied: "You did not get the floor", revoked: "You have lost the floor",
};

const cards = new Map();

function newCard(id) {
  const card = { element: $("#groups").appendChild(fromTemplate("#group")) };
  card.element.dataset.key = id;
  card.fail = (failure) => {
    setText(card.element, ".error", failure);
    clearTimeout(card.timer);
    card.timer = setTimeout(() => setText(card.element, ".error", ""), failureShown);
  };
  holdToTalk($(".talk", card.element), id, card.fail);
  holdToTalk($(".broadcast", card.element), id, card.fail, true);
  cards.set(id, card);
  return card;
}

function offerCommands(card) {
  const { id, call, talker } = card.group;
  const give = (name, user) => async () => card.fail((await post(`commands/${name}`, { group: id, call, user })).failure);
  const runs = () => card.group.call === call;
  confirm(`The call in ${shortName(id)}`, [
    ...talker ? [
      { label: `Take the floor from ${shortName(talker)}`, stands: () => card.group.talker === talker, act: give("revoke-floor", talker) },
      { label: `Remove ${shortName(talker)} from the call`, stands: runs, act: give("remove-from-call", talker) },
    ] : [],
    { label: `End the call in ${shortName(id)}, for all`, stands: runs, act: give("end-call") },
  ]);
}

export function renderGroups(view) {
  for (const group of view.groups) {
    const card = Object.assign(cards.get(group.id) ?? newCard(group.id), { group });
    const { element } = card;
    const name = shortName(group.id);
    const raised = group.state !== "normal";
    const watched = view.online && group.affiliated;
    const own = view.talk.group === group.id ? view.talk.state : "";
    element.dataset.state = group.state;
    element.dataset.talk = own;
    element.classList.toggle("talking", group.talker !== "" || own === "granted");
    element.classList.toggle("deaf", !watched);
    $(".name", element).title = group.id;
    setText(element, ".name", name);
    setText(element, ".state", watched || raised ? group.state : "not watched");
    setText(element, ".talker", talkWords[own] ?? (group.talker ? `${shortName(group.talker)} is talking` : group.inCall ? "In a call, floor idle" : "No call"));
    setText(element, ".by", raised && group.by ? `Declared by ${shortName(group.by)}` : "");
    setText(element, ".talk", view.speech ? "Hold to talk" : "No speech codec");
    setButton($(".talk", element), `Hold to talk in ${name}`, view.speech && watched, () => {});
    setButton($(".broadcast", element), `Hold to broadcast in ${name}`, view.speech && watched, () => {});
    $(".broadcast", element).hidden = !view.speech;
    setButton($(".call", element), `End call in ${name}, or stop its talker`, group.inCall, () => offerCommands(card));
    $(".call", element).hidden = !view.api;
    setButton($(".radio", element), `Act on a radio in ${name}`, true, () => openRadio(group.id, view.incidents.findLast((i) => i.group === group.id)?.user ?? group.talker));
    $(".radio", element).hidden = !view.api;
  }
}

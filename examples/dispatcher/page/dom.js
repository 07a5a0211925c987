// What every pane uses. Text from the network reaches the page only through textContent and
// setAttribute.

export const $ = (selector, parent = document) => parent.querySelector(selector);

export function setText(parent, selector, text) {
  const element = $(selector, parent);
  if (element.textContent !== text) element.textContent = text;
}

export const fromTemplate = (id) => $(id).content.firstElementChild.cloneNode(true);

// A button that is truly disabled would lose the focus.
export function setButton(button, label, usable, act) {
  button.setAttribute("aria-label", label);
  button.setAttribute("aria-disabled", !usable);
  button.onclick = () => {
    if (!usable || unsettled(button)) return;
    button.focus({ preventScroll: true }); // Not every touch does, and a dialog gives the focus back to it.
    act();
  };
}

// A press that comes this soon after something has appeared or moved was meant for what was
// there before.
const settleTime = 600;
const appeared = new WeakMap();
export const markAppeared = (element) => appeared.set(element, performance.now());
const unsettled = (element) => element !== null &&
  (performance.now() - appeared.get(element) < settleTime || unsettled(element.parentElement));

export function openDialog(dialog) {
  $(".close", dialog).onclick = () => closeDialog(dialog);
  markAppeared(dialog);
  dialog.showModal();
}

export function closeDialog(dialog) {
  markAppeared($("main"));
  dialog.close();
}

// confirm offers choices that each name whom they are for. One that no longer stands is disabled.
let offered = [];

export function confirm(title, choices) {
  const dialog = $("#confirm");
  setText(dialog, "h2", title);
  offered = choices.map((choice) => ({ ...choice, button: document.createElement("button") }));
  $(".choices", dialog).replaceChildren(...offered.map(({ button }) => button));
  renderChoices();
  openDialog(dialog);
}

export function renderChoices() {
  for (const choice of offered) {
    choice.gone ||= !choice.stands();
    if (!choice.button.textContent) choice.button.textContent = choice.label;
    setButton(choice.button, choice.label, !choice.gone, () => {
      closeDialog($("#confirm"));
      choice.act();
    });
  }
}

// post returns the status, and the words for a failure.
export async function post(path, body) {
  try {
    const response = await fetch(path, { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) });
    return { status: response.status, failure: (await response.text()).trim() };
  } catch {
    return { status: 0, failure: "The dispatcher program did not answer." };
  }
}

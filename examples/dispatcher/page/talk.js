// The talk button. While it is held, the page posts the microphone's sound. The program frees the
// floor when the posts stop.

import { post } from "./dom.js";
import { audio } from "./sound.js";

const sendEvery = 80;
const maxPieces = 50; // A second.

let workletLoaded = null;

async function openMicrophone(take) {
  if (!navigator.mediaDevices) throw new Error("a browser gives it only to https or localhost");
  await (workletLoaded ??= audio.audioWorklet.addModule("microphone.js"));
  const stream = await navigator.mediaDevices.getUserMedia({ audio: { channelCount: 1 } });
  const source = audio.createMediaStreamSource(stream);
  const node = new AudioWorkletNode(audio, "microphone", { numberOfOutputs: 0 });
  node.port.onmessage = (message) => take(new Uint8Array(message.data));
  source.connect(node);
  return () => {
    node.port.postMessage("stop");
    source.disconnect();
    for (const track of stream.getTracks()) track.stop();
  };
}

async function talk(group, broadcast, held) {
  let pieces = [];
  const close = await openMicrophone((piece) => { pieces = [...pieces.slice(1 - maxPieces), piece]; });
  const press = crypto.randomUUID();
  try {
    for (let last = false; !last;) {
      last = !held();
      const sound = btoa(pieces.splice(0).map((piece) => String.fromCharCode(...piece)).join(""));
      const { failure } = await post("talk", { group, press, sound, last, broadcast });
      if (failure) return failure;
      await new Promise((resolve) => setTimeout(resolve, sendEvery));
    }
    return "";
  } finally {
    close();
  }
}

let previous = Promise.resolve();

export function holdToTalk(button, group, fail, broadcast = false) {
  let current = null;
  const down = () => {
    if (current || button.getAttribute("aria-disabled") === "true") return;
    const press = current = {};
    audio.resume();
    fail("");
    previous = previous.then(() => talk(group, broadcast, () => current === press)).then(fail, (error) => fail(`No microphone: ${error.message}`));
  };
  const up = () => { current = null; };
  const isTalkKey = (event) => event.key === " " || event.key === "Enter";
  button.onpointerdown = (event) => {
    if (event.button !== 0) return;
    button.setPointerCapture(event.pointerId);
    down();
  };
  button.onkeydown = (event) => { if (isTalkKey(event) && !event.repeat) down(); };
  button.onkeyup = (event) => { if (isTalkKey(event)) up(); };
  button.onpointerup = button.onpointercancel = button.onblur = up;
  button.oncontextmenu = (event) => event.preventDefault(); // A long touch would open it.
}

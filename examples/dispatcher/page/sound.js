// All that the page plays: the alarm, live speech and recordings.

export const audio = new AudioContext();

const rate = 16000;
// Live speech starts this many seconds late, to ride out jitter. It is dropped past maxDelay.
const startDelay = 0.15;
const maxDelay = 1;

function start(buffer, when = 0, output = audio.destination) {
  const source = new AudioBufferSourceNode(audio, { buffer });
  source.connect(output);
  source.start(when);
  return source;
}

// toBuffer takes 16-bit little-endian samples.
function toBuffer(bytes) {
  const samples = new DataView(bytes);
  const buffer = audio.createBuffer(1, Math.max(1, bytes.byteLength >> 1), rate);
  const channel = buffer.getChannelData(0);
  for (let i = 0; i < bytes.byteLength >> 1; i++) channel[i] = samples.getInt16(2 * i, true) / 32768;
  return buffer;
}

const alarmVolume = new GainNode(audio);
alarmVolume.connect(audio.destination);
let alarm = null;

// Two beeps in a loop, since the timers of a hidden tab are slowed down.
function beeps() {
  const buffer = audio.createBuffer(1, 1.5 * rate, rate);
  const channel = buffer.getChannelData(0);
  const length = 0.2 * rate;
  [880, 660].forEach((pitch, beep) => {
    for (let i = 0; i < length; i++) channel[beep * length + i] = 0.4 * Math.sin(Math.PI * i / length) * Math.sin(2 * Math.PI * pitch * i / rate);
  });
  return buffer;
}

// The alarm is soft while somebody talks.
export function setAlarm(on, soft) {
  alarmVolume.gain.value = soft ? 0.2 : 1;
  if (on && !alarm) {
    alarm = Object.assign(start(beeps(), 0, alarmVolume), { loop: true });
  } else if (!on && alarm) {
    alarm.stop();
    alarm = null;
  }
}

let liveUntil = 0;

export function playLive(base64) {
  if (audio.state !== "running" || liveUntil > audio.currentTime + maxDelay) return;
  if (liveUntil < audio.currentTime) liveUntil = audio.currentTime + startDelay;
  const buffer = toBuffer(Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer);
  start(buffer, liveUntil);
  liveUntil += buffer.duration;
}

// playRecording ends with the sound, or when the signal stops it.
export function playRecording(bytes, signal) {
  const source = start(toBuffer(bytes));
  signal.addEventListener("abort", () => source.stop());
  return new Promise((resolve) => { source.onended = resolve; });
}

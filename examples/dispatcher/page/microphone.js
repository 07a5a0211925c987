// An audio worklet that turns the microphone into pieces of 20 ms: 16-bit samples at 16 kHz.

const rate = 16000;
const pieceBytes = 640;

registerProcessor("microphone", class extends AudioWorkletProcessor {
  piece = new DataView(new ArrayBuffer(pieceBytes));
  filled = 0;
  sum = 0;
  count = 0;
  phase = 0;
  open = true;

  constructor() {
    super();
    this.port.onmessage = () => { this.open = false; };
  }

  // Each sample is the mean of those that it stands for, which damps what 16 kHz cannot carry.
  process([[samples = []]]) {
    for (const sample of samples) {
      this.sum += sample;
      this.count++;
      this.phase += rate;
      if (this.phase < sampleRate) continue;
      for (; this.phase >= sampleRate; this.phase -= sampleRate) this.add(this.sum / this.count);
      this.sum = this.count = 0;
    }
    return this.open;
  }

  add(sample) {
    this.piece.setInt16(this.filled, Math.max(-1, Math.min(1, sample)) * 32767, true);
    this.filled = (this.filled + 2) % pieceBytes;
    if (this.filled === 0) this.port.postMessage(this.piece.buffer.slice(0));
  }
});

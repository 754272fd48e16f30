/** What a byte of a record takes on the link. */
export const BASE64 = 4 / 3;

/** A link whose bandwidth is shared equally among the calls that are on it. */
export class Link {
  #bytesPerMs;
  #calls = new Set();
  #at = 0;
  #timer;

  constructor(bytesPerSecond) {
    this.#bytesPerMs = bytesPerSecond / 1000;
  }

  /** Calls `onCarried` when the bytes are across, unless the returned function is called first. */
  carry(bytes, onCarried) {
    if (this.#bytesPerMs === Infinity) return void onCarried();
    const call = { left: bytes, onCarried };
    this.#change(() => this.#calls.add(call));
    return () => this.#change(() => this.#calls.delete(call));
  }

  #change(edit) {
    const each = ((performance.now() - this.#at) * this.#bytesPerMs) / this.#calls.size;
    this.#at = performance.now();
    for (const call of this.#calls) {
      call.left -= each;
      if (call.left > 0) continue;
      this.#calls.delete(call);
      call.onCarried();
    }
    edit?.();
    clearTimeout(this.#timer);
    if (this.#calls.size === 0) return;
    const least = Math.min(...[...this.#calls].map(({ left }) => left));
    this.#timer = setTimeout(() => this.#change(), (least * this.#calls.size) / this.#bytesPerMs);
  }
}

/** Under load a retry is refused twice running by chance, but seldom three times. */
const SURE = 2;
/** If more first tries than this fail, a retry that fails is nothing special. */
const MAX_FAILING = 0.25;

interface Tries {
  /** How many calls had succeeded when the last of them started. */
  successes: number;
  ownFaults: number;
  readonly undoCuts: (() => void)[];
}

/**
 * Tells a bad item or a dead partition from load: its retry fails again, though other calls have
 * succeeded since its last try. Its first failures looked like load, so their cuts are taken back.
 */
export class OwnFaults {
  readonly #byBatch = new WeakMap<object, Tries>();
  /** The share of the last few first tries that failed. */
  #failing = 0;
  #hasLastSucceeded = false;

  /** Whether more first tries would settle it: they have been failing, but the last did not. */
  get needsFirstTries(): boolean {
    return this.#hasLastSucceeded && this.#failing > MAX_FAILING;
  }

  /** `batch` is unset for a first try that has succeeded whole. */
  noteStored(batch: object | undefined): void {
    if (!batch || !this.#byBatch.delete(batch)) this.#noteFirstTry(true);
  }

  /** Notes a failed try, and says whether it was the batch's own fault. A 429 needs more proof. */
  judge(batch: object, successes: number, is429: boolean): boolean {
    const tries = this.#byBatch.get(batch);
    if (!tries) {
      this.#noteFirstTry(false);
      this.#byBatch.set(batch, { successes, ownFaults: 0, undoCuts: [] });
      return false;
    }
    const haveOthersSucceeded = successes > tries.successes || tries.ownFaults >= SURE;
    tries.successes = successes;
    if (!haveOthersSucceeded || this.#failing > MAX_FAILING) return false;
    if (++tries.ownFaults < SURE) return !is429;
    for (const undo of tries.undoCuts.splice(0)) undo();
    return true;
  }

  noteCut(batch: object, undo: () => void): void {
    this.#byBatch.get(batch)?.undoCuts.push(undo);
  }

  #noteFirstTry(hasSucceeded: boolean): void {
    this.#hasLastSucceeded = hasSucceeded;
    this.#failing += (Number(!hasSucceeded) - this.#failing) / 8;
  }
}

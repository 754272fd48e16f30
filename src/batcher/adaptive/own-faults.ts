/** Under load a retry is refused twice running by chance, but seldom three times. */
const SURE = 2;

interface Tries {
  /** How many calls had succeeded when the last of them started. */
  successes: number;
  ownFaults: number;
  readonly undoCuts: (() => void)[];
}

/**
 * Tells a bad item or a dead partition from load: its retry fails whole again, though other calls
 * have succeeded since its last try. Its first failure looked like load, so that cut is taken back.
 */
export class OwnFaults {
  readonly #byBatch = new WeakMap<object, Tries>();

  /** Notes a failed try, and says whether it was the batch's own fault. `isLoad` if it cannot be. */
  judge(batch: object, successes: number, isLoad: boolean): boolean {
    const tries = isLoad ? undefined : this.#byBatch.get(batch);
    if (!tries) {
      this.#byBatch.set(batch, { successes, ownFaults: 0, undoCuts: [] });
      return false;
    }
    if (successes === tries.successes && tries.ownFaults < SURE) return false;
    tries.successes = successes;
    if (++tries.ownFaults >= SURE) for (const undo of tries.undoCuts.splice(0)) undo();
    return true;
  }

  noteCut(batch: object, undo: () => void): void {
    this.#byBatch.get(batch)?.undoCuts.push(undo);
  }
}

import { List, type Link } from '../../support/collections/list.js';
import { atExit, soon } from '../../support/runtime.js';
import { tellOfLoss } from './exit-count.js';

interface Busy {
  readonly label: string;
  readonly countPending: () => number;
  readonly lacksConsumer: () => boolean;
}

/** The batchers that have items pending. An idle one is not here, and so can be collected. */
const busy = new List<Busy>();
/** How many batchers have had items, and are not closed. */
let watched = 0;
let stopListening: (() => void) | undefined;

function tellOfLosses(): void {
  for (const { label, countPending, lacksConsumer } of busy.toArray()) {
    const cure = lacksConsumer()
      ? "it has no consumer, so set process or listen for 'batch'"
      : 'await close() first';
    tellOfLoss(label, countPending(), `still pending at exit: ${cure}`);
  }
}

/** Says so on standard error if the process ends while a batcher has items pending. */
export class ExitWatch {
  readonly #batcher: Busy;
  #link: Link<Busy> | undefined;
  #isLeaving = false;
  #isWatched = false;

  constructor(label: string, countPending: () => number, lacksConsumer: () => boolean) {
    this.#batcher = { label, countPending, lacksConsumer };
  }

  noteBusy(): void {
    if (this.#link) return;
    this.#link = busy.push(this.#batcher);
    if (this.#isWatched) return;
    this.#isWatched = true;
    watched++;
    if (watched === 1) stopListening = atExit(tellOfLosses);
  }

  /**
   * The last batcher to close takes the listener away. An idle batcher still needs it, since
   * another `exit` listener may add items.
   */
  noteClosed(): void {
    if (!this.#isWatched) return;
    this.#isWatched = false;
    watched--;
    if (watched === 0) stopListening?.();
  }

  /** Takes effect in a microtask, so a loop of batches pays for it once. */
  noteIdle(): void {
    if (this.#isLeaving) return;
    this.#isLeaving = true;
    soon(() => this.#leaveIfIdle());
  }

  #leaveIfIdle(): void {
    this.#isLeaving = false;
    if (this.#batcher.countPending() > 0) return;
    busy.remove(this.#link);
    this.#link = undefined;
  }
}

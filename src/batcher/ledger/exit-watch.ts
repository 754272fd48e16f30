import { List, type Link } from '../../support/collections/list.js';
import { writeNow } from '../../support/errors/warn.js';
import { atExit, soon } from '../../support/runtime.js';

interface Busy {
  readonly label: string;
  readonly countPending: () => number;
  readonly lacksConsumer: () => boolean;
}

/**
 * The batchers that have items pending. An idle batcher is not listed, so it can be garbage
 * collected.
 */
const busy = new List<Busy>();
/**
 * How many open batchers have ever had an item pending. The listener for the Node process's `exit`
 * event is installed while this count is above 0.
 */
let watched = 0;
let stopListening: (() => void) | undefined;

function reportLosses(): void {
  for (const { label, countPending, lacksConsumer } of busy.toArray()) {
    const cure = lacksConsumer()
      ? "it has no consumer, so set process or listen for 'batch'"
      : 'await close() first';
    reportLoss(label, countPending(), `still pending at exit: ${cure}`);
  }
}

/**
 * Writes a notice to standard error if the process ends while a batcher has items pending. On the
 * main thread, there is no notice if an earlier `exit` listener throws or calls `process.exit()`.
 */
export class ExitWatch {
  readonly #batcher: Busy;
  #link: Link<Busy> | undefined;
  #isLeaving = false;
  #isWatched = false;

  constructor(batcher: Busy) {
    this.#batcher = batcher;
  }

  noteBusy(): void {
    if (this.#link) return;
    this.#link = busy.push(this.#batcher);
    if (this.#isWatched) return;
    this.#isWatched = true;
    watched++;
    if (watched === 1) stopListening = atExit(reportLosses);
  }

  /**
   * Records that this batcher has closed. When the last watched batcher closes, the library's
   * listener for the process's `exit` event is removed. The listener is not removed when batchers
   * are merely idle. A user's own `exit` listener may add items to an idle batcher, and the loss of
   * those items must be reported.
   */
  noteClosed(): void {
    if (!this.#isWatched) return;
    this.#isWatched = false;
    watched--;
    if (watched === 0) stopListening?.();
  }

  /**
   * Removes the batcher from the `busy` list. The removal waits for a microtask, so that a
   * synchronous loop that sends many batches changes the list only once.
   */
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

/**
 * A count of items to report on standard error, if it is above 0 when the process ends. It has no
 * reference to its batcher, so an unused batcher can still be garbage collected.
 */
export class ExitCount {
  readonly #label: string;
  readonly #circumstance: string;
  #count = 0;
  #cancel: (() => void) | undefined;

  constructor(label: string, circumstance: string) {
    this.#label = label;
    this.#circumstance = circumstance;
  }

  set(count: number): void {
    this.#count = count;
    if (count > 0) {
      this.#cancel ??= atExit(() => reportLoss(this.#label, this.#count, this.#circumstance));
    } else {
      this.#cancel?.();
      this.#cancel = undefined;
    }
  }
}

/**
 * Writes the notice of lost items directly to standard error. `process.emitWarning` would print it
 * in a later tick, and no later tick runs once the process is exiting.
 */
function reportLoss(label: string, count: number, circumstance: string): void {
  if (count > 0) writeNow(`${label} lost ${count} item${count === 1 ? '' : 's'}, ${circumstance}`);
}

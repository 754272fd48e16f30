import { range, type Batch } from './batch.js';
import { Delivery } from './delivery.js';
import { BatcherError } from './errors.js';
import { List } from './list.js';
import type { Parts } from './parts.js';
import type { Loss } from './reporter.js';

/** Owns the slots. Hands over each due batch as soon as a slot, the consumers and the rate allow. */
export class Dispatcher<T> {
  readonly #parts: Parts<T>;
  readonly #deliveries = new List<Delivery<T>>();
  #inFlight = 0;
  #advancing = false;

  constructor(parts: Parts<T>) {
    this.#parts = parts;
  }

  /** Whether items wait and no consumer is there for them. */
  get stranded(): boolean {
    return this.#parts.queue.size > 0 && !this.#parts.consumers.any;
  }

  /**
   * Does whatever has become possible; call it after any change. A call from inside a consumer
   * returns at once and the running loop picks up its work, so the stack stays flat.
   */
  advance(): void {
    if (this.#advancing) return;
    const { intake, queue, ledger, shutdown, scope } = this.#parts;
    this.#advancing = true;
    try {
      for (let batch; intake.admitWaiting(), (batch = this.#next());) {
        queue.take(batch);
        ledger.takeOn(batch);
        const delivery = new Delivery(this.#parts, batch, ++ledger.batches);
        delivery.link = this.#deliveries.push(delivery);
        this.#inFlight++;
        // eslint-disable-next-line @typescript-eslint/unbound-method -- bound by the next argument
        scope.runInAsyncScope(delivery.start, delivery);
      }
    } finally {
      this.#advancing = false;
    }
    if (this.#inFlight > 0) return;
    if (this.stranded) ledger.failMarks(() => this.noConsumer());
    if (shutdown.started) shutdown.onIdle();
  }

  release(delivery: Delivery<T>): void {
    this.#deliveries.remove(delivery.link!);
    this.#inFlight--;
    this.#parts.queue.release(delivery.batch);
    this.advance();
  }

  /** Gives up every item that is not settled, and passes them to `report` before any batch ends. */
  abandon(reason: unknown, report: (losses: Loss<T>[]) => void): void {
    const { queue, ledger } = this.#parts;
    const queued = queue.drain().flatMap((batch) => {
      ledger.takeOn(batch);
      return range(batch.length).map((index) => ({ batch, index, error: reason }));
    });
    const deliveries = this.#deliveries.toArray();
    report(deliveries.flatMap((delivery) => delivery.abandon(reason)).concat(queued));
    for (const delivery of deliveries) delivery.finish();
  }

  noConsumer(): BatcherError {
    const message = `${this.#parts.settings.label} has no consumer: set process, or listen for 'batch'`;
    return new BatcherError('NO_CONSUMER', message);
  }

  #next(): Batch<T> | undefined {
    const { queue, consumers, rate, settings } = this.#parts;
    const batch = queue.next;
    if (batch && this.#inFlight < settings.concurrency && consumers.ready) {
      return !rate || rate.take(batch.size) ? batch : undefined;
    }
    rate?.rest();
    return undefined;
  }
}

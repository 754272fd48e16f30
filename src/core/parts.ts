import { Accumulator } from './accumulator.js';
import { Consumers } from './consumers.js';
import { Dispatcher } from './dispatcher.js';
import { Events } from './events.js';
import { Intake } from './intake.js';
import { Ledger } from './ledger.js';
import { RateLimiter } from './rate.js';
import { Reporter } from './reporter.js';
import { captureScope } from './runtime.js';
import type { Settings } from './settings.js';
import { Shutdown } from './shutdown.js';
import type { BatcherEvents } from './types.js';

/** The parts of one batcher, wired together. They reach each other through this object. */
export class Parts<T> {
  /** The async context in which the batcher was built, where consumers and timers run. */
  readonly scope = captureScope();
  readonly settings: Settings<T>;
  readonly events: Events<BatcherEvents<T>>;
  readonly queue: Accumulator<T>;
  readonly ledger: Ledger<T>;
  readonly reporter: Reporter<T>;
  readonly rate: RateLimiter | undefined;
  readonly consumers: Consumers<T>;
  readonly intake = new Intake(this);
  readonly dispatcher = new Dispatcher(this);
  readonly shutdown = new Shutdown(this);

  constructor(emitter: object, settings: Settings<T>) {
    const { limits, concurrencyPerPartition, overflow, rateItems, ratePerMs, label } = settings;
    const { scope } = this;
    const advance = () => this.advance();
    const tracksAge = overflow === 'drop-oldest';
    this.settings = settings;
    this.events = new Events(emitter, label);
    this.queue = new Accumulator(limits, scope, advance, concurrencyPerPartition, tracksAge);
    this.ledger = new Ledger(this.queue);
    this.reporter = new Reporter(this.ledger, this.events, label);
    this.consumers = new Consumers(this);
    if (rateItems < Infinity) this.rate = new RateLimiter(rateItems, ratePerMs, scope, advance);
  }

  advance(): void {
    this.dispatcher.advance();
  }
}

/**
 * Drives a batcher, plays its consumers and listeners, and keeps its own books. A broken rule is
 * noted, not thrown: the batcher would catch a throw from a consumer.
 */
export class Model {
  controllers = [];
  ownTimers = 0;
  closed = false;
  #broken = [];
  #items = [];
  #calls = 0;
  #openCalls = 0;
  #hung = false;
  /** The partition of each batch in flight, by id. */
  #inFlight = new Map();
  #lastSeen = new Map();
  #handOuts = [];
  #closeEvents = 0;
  #closeError;
  #hurried = false;
  #unheard = [];
  /** The items that errors have counted but, for the limit on bytes, not held. */
  #unlisted = 0;
  #batcher;
  #errorListener;

  constructor(
    private options,
    private script,
    private consumers,
  ) {}

  attach(batcher, errorListener) {
    this.#batcher = batcher;
    this.#errorListener = errorListener;
    batcher.on('drop', (items) => items.forEach((item) => item.reports.push('dropped')));
    batcher.on('settled', ({ id }) =>
      this.#check(this.#inFlight.delete(id), 'a batch settles once'),
    );
    batcher.on('close', () => {
      this.#closeEvents++;
      this.#check(this.#inFlight.size === 0, 'close follows the last batch');
    });
    if (errorListener === 'none') return;
    batcher.on('error', ({ items, errors }) => {
      this.#check(items.length > 0 && items.length === errors.length, 'an error for each item');
      if (errorListener === 'throws') throw new Error('listener');
      items.forEach((item) => item.reports.push('failed'));
      const park = () => items.forEach((item) => (item.parked = true));
      return errorListener === 'slow' ? this.#sleep(7).then(park) : park();
    });
  }

  consumer(who) {
    return (given, context) => {
      const items = given.splice(0);
      this.#checkBatch(who, items, context);
      const { kind, delayMs, mask } = this.script[this.#calls++ % this.script.length];
      if (kind === 'hang') {
        this.#hung = true;
        return new Promise(() => {});
      }
      const answer = () => {
        if (kind === 'throw' || kind === 'blame') throw new Error(kind);
        return items.map((item, index) => {
          if (kind === 'some' && (mask >> (index % 6)) & 1) return new Error('item');
          if (!context.signal.aborted) item.successes[who]++;
          return item.id;
        });
      };
      return delayMs === undefined ? answer() : this.#sleep(delayMs).then(answer);
    };
  }

  add(action) {
    const item = this.#newItem(action);
    try {
      this.#batcher.add(item);
      this.#accept(item);
    } catch (error) {
      this.#refuse(item, error);
    }
  }

  put(action) {
    const item = this.#newItem(action);
    item.put = true;
    this.#follow(
      this.#batcher.put(item, { signal: this.#newSignal() }),
      () => this.#accept(item),
      (error) => this.#refuse(item, error),
    );
  }

  submit(action) {
    const item = this.#newItem(action);
    const { accepted } = this.#batcher.stats;
    const options = action.plain
      ? undefined
      : { signal: this.#newSignal(), timeoutMs: action.timeoutMs };
    const result = this.#batcher.submit(item, options);
    const refusals = ['CLOSED', 'FULL', 'ITEM_TOO_LARGE'];
    // The count also rises if the call let a waiting put() in; its refusal then corrects this.
    if (this.#batcher.stats.accepted > accepted) this.#accept(item);
    this.#follow(
      result,
      (value) =>
        this.#check(value === item.id && this.#delivered(item), 'submit gets its own result'),
      (error) => {
        if (refusals.includes(error.code)) this.#refuse(item, error);
        else if (error === 'abort' || /submit\(\) timed out/.test(error.message)) item.left = true;
        else item.reports.push(error.code === 'DROPPED' ? 'dropped' : 'failed');
        item.parked ||= !item.left;
      },
    );
  }

  abort({ which }) {
    this.controllers.at(-1 - (which % this.controllers.length))?.abort('abort');
  }

  flush({ timeoutMs }) {
    const before = this.#items.filter((item) => item.accepted);
    const check = () =>
      this.#check(
        before.every((item) => this.#over(item)),
        'flush never resolves early',
      );
    this.#follow(this.#batcher.flush({ timeoutMs }), check, (error) => {
      if (error.code !== 'TIMEOUT') return this.#unheard.push(...this.#itemsOf(error));
      this.#check(timeoutMs !== undefined || this.#hurried, 'flush times out only if asked to');
    });
  }

  close({ timeoutMs }) {
    this.#hurried ||= timeoutMs < 1e6;
    const end = (error) => {
      if (error && !this.closed) this.#itemsOf(error);
      this.closed = true;
      this.#closeError = error;
    };
    this.#follow(this.#batcher.close({ timeoutMs }), end, end);
  }

  checkCounts() {
    const { accepted, delivered, failed, dropped, pending, inFlight, pendingBytes } =
      this.#batcher.stats;
    const { maxPending = Infinity, maxPendingBytes = Infinity } = this.options;
    this.#check(accepted === delivered + failed + dropped + pending, 'the counts add up');
    this.#check(0 <= inFlight && inFlight <= pending && pending <= maxPending, 'maxPending');
    this.#check(0 <= pendingBytes && pendingBytes <= maxPendingBytes, 'maxPendingBytes');
  }

  /** How each accepted item ended. */
  fates() {
    const viaCalls = [...this.#unheard, ...(this.#closeError?.items ?? [])];
    let unlisted = this.#unlisted;
    return this.#items
      .filter((item) => item.accepted)
      .map((item) => {
        const ends = [...item.reports];
        // The error of a close() that gave up repeats what was reported elsewhere.
        const repeats =
          this.#closeError?.code === 'TIMEOUT' && this.#closeError.items.includes(item);
        const told = viaCalls.filter((other) => other === item).length - (repeats ? 1 : 0);
        ends.push(...Array(told).fill('failed'));
        if (repeats && !ends.includes('failed')) ends.push('failed');
        if (this.#delivered(item)) ends.push('delivered');
        if (item.left && !item.seen && ends.length === 0) ends.push('withdrawn');
        if (ends.length === 0 && unlisted-- > 0) ends.push('failed');
        this.#check(ends.length === 1, `item ${item.id} ends one way, not [${ends}]`);
        return ends[0];
      });
  }

  checkEnd() {
    const fates = this.fates();
    const count = (...names) => fates.filter((fate) => names.includes(fate)).length;
    const gaveUp = this.#closeError?.code === 'TIMEOUT';
    const stuck = this.#hung && !this.options.attemptTimeoutMs;
    this.#check(this.closed && this.#closeEvents === 1, 'it closes, once');
    this.#check(
      !gaveUp || this.#hurried || stuck,
      'close needs its timeout only for a hung consumer',
    );
    this.#check(this.#openCalls === 0, 'every promise settles');
    this.#check(
      this.#items.every((item) => item.accepted || !item.seen),
      'a refused item never enters',
    );
    expect(this.#broken).toEqual([]);
    expect(this.#batcher.stats).toMatchObject({
      accepted: fates.length,
      delivered: count('delivered'),
      failed: count('failed'),
      dropped: count('dropped', 'withdrawn'),
      pending: 0,
      inFlight: 0,
      pendingBytes: 0,
    });
  }

  #checkBatch(who, items, { id, partition, attempt }) {
    const {
      maxSize = Infinity,
      maxBytes = Infinity,
      partitionBy,
      rateLimit,
      ...options
    } = this.options;
    const sizeLimit = typeof maxSize === 'function' ? maxSize(partition) : maxSize;
    this.#check(items.length > 0 && items.length <= sizeLimit, 'maxSize');
    this.#check(items.reduce((sum, { size }) => sum + size, 0) <= maxBytes, 'maxBytes');
    this.#check(
      items.every((item) => partitionBy?.(item) === partition),
      'one partition',
    );
    this.#check(
      items.every((item) => item.successes[who] === 0),
      'only failed items go again',
    );
    this.#check(this.#closeEvents === 0, 'no batch after close');
    if (attempt === 1 && who > 0) return;

    if (rateLimit) {
      const now = performance.now();
      this.#handOuts.push(...items.map(() => now));
      const recent = this.#handOuts.filter((at) => at > now - rateLimit.perMs);
      this.#check(recent.length <= rateLimit.items, 'rateLimit');
    }
    if (attempt > 1) return this.#check(this.#inFlight.has(id), 'a retry keeps its slot');

    this.#inFlight.set(id, partition);
    const siblings = [...this.#inFlight.values()].filter((other) => other === partition);
    this.#check(this.#inFlight.size <= options.concurrency, 'concurrency');
    this.#check(
      !partitionBy || siblings.length <= options.concurrencyPerPartition,
      'per partition',
    );
    for (const item of items) {
      // Only 'drop-oldest' lets an item in ahead of a put() that waits.
      const line = `${partition} ${options.overflow === 'drop-oldest' && item.put}`;
      this.#check(item.id > (this.#lastSeen.get(line) ?? -1), 'order within a partition');
      this.#lastSeen.set(line, item.id);
      item.seen = true;
    }
  }

  #itemsOf({ items, message }) {
    const unlisted = Number(/deliver (\d+) item/.exec(message)?.[1] ?? 0) - items.length;
    this.#check(
      !unlisted || this.options.maxPendingBytes,
      'only a limit on bytes leaves items out',
    );
    this.#unlisted += unlisted;
    return items;
  }

  #delivered(item) {
    return item.successes.every((count) => count === 1);
  }

  /** Whether a flush() that resolves may count this item as settled. */
  #over(item) {
    if (this.#delivered(item) || item.parked || item.reports.includes('dropped')) return true;
    if (item.left && !item.seen) return true;
    // Once close() has given up on a slow listener, it has the item, and nothing waits any longer.
    if (this.#closeError?.items.includes(item)) return true;
    // With no working listener, a failure is on its way to the rejection of some flush or close.
    const unheard = this.#errorListener === 'none' || this.#errorListener === 'throws';
    return unheard && (this.#unheard.includes(item) || this.#unlisted > 0 || this.#batcher.closed);
  }

  #newItem({ size, key }) {
    const successes = Array(this.consumers).fill(0);
    const item = { id: this.#items.length, size, key, successes, reports: [], put: false };
    this.#items.push(item);
    return item;
  }

  #newSignal() {
    return this.controllers[this.controllers.push(new AbortController()) - 1].signal;
  }

  #accept(item) {
    item.accepted = true;
  }

  #refuse(item, error) {
    item.accepted = false;
    const codes = [
      'CLOSED',
      'ITEM_TOO_LARGE',
      !item.put && this.options.overflow === 'throw' && 'FULL',
    ];
    this.#check(error === 'abort' || codes.includes(error.code), `refused with ${error}`);
  }

  #follow(promise, onValue, onError) {
    this.#openCalls++;
    promise.then(onValue, onError).finally(() => this.#openCalls--);
  }

  #sleep(ms) {
    this.ownTimers++;
    return new Promise((resolve) => setTimeout(() => resolve(this.ownTimers--), ms));
  }

  #check(holds, rule) {
    if (!holds) this.#broken.push(rule);
  }
}

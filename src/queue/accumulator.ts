import { List, type Link } from '../support/list.js';
import { now } from '../support/runtime.js';
import type { BatchReason, PartitionKey } from '../support/types.js';
import { Bare, type Contents } from './contents.js';
import { Deadlines, type Alarm, type Deadline } from './deadlines.js';
import type { Entry, Origin } from './entry.js';
import type { Limits } from './limits.js';
import { WaitingBatch } from './waiting-batch.js';

/** A batch that has left the queue. */
export interface DueBatch<T> extends Origin {
  readonly contents: Contents<T>;
  /** True if a regulator has let it go already. */
  readonly isCleared?: boolean;
}

/** Whether a partition that has this many batches in flight may have another. */
type LaneRule = (partition: PartitionKey | undefined, inFlight: number) => boolean;

/** One partition's queue. Only its last batch can be open to more items. */
interface Lane<T> {
  readonly partition: PartitionKey | undefined;
  readonly places: List<Place<T>>;
  open: Place<T> | undefined;
  inFlight: number;
  /** Set while it has a batch to hand over. */
  turn: Link<Lane<T>> | undefined;
}

/** A batch, and where it stands. */
interface Place<T> {
  readonly batch: WaitingBatch<T>;
  readonly lane: Lane<T>;
  readonly maxSize: number;
  readonly openedAt: number;
  link: Link<Place<T>> | undefined;
  /** Set until it is due. */
  deadline: Deadline<Place<T>> | undefined;
  /** Set once it is due. */
  reason: BatchReason | undefined;
  /** True once items have left it, so that those behind it may fit. */
  hasGaps: boolean;
}

function newLane<T>(partition?: PartitionKey): Lane<T> {
  return { partition, places: new List(), open: undefined, inFlight: 0, turn: undefined };
}

/**
 * Forms batches and says which goes next, by one rule: a lane gets a turn when its oldest batch is
 * due and it may have another in flight. It runs no code of the user's.
 */
export class Accumulator<T> {
  readonly #limits: Limits<T>;
  readonly #mayLeave: LaneRule;
  readonly #deadlines: Deadlines<Place<T>>;
  /** The lane of items that have no partition. */
  readonly #sole = newLane<T>();
  readonly #lanes = new Map<PartitionKey | undefined, Lane<T>>();
  readonly #turns = new List<Lane<T>>();
  /** The size of the last batch, as a guess at the next. `maxSize` may be far too large a guess. */
  #lastLength = 0;

  readonly #noExpress = new Bare<T>(0, 0);
  #express = this.#noExpress;
  #expressStart = 0;
  #earlierExpressCount = 0;

  constructor(limits: Limits<T>, alarm?: Alarm, mayLeave: LaneRule = () => true) {
    this.#limits = limits;
    this.#mayLeave = mayLeave;
    this.#deadlines = new Deadlines(limits, (place, reason) => this.#markDue(place, reason), alarm);
  }

  /**
   * The fast path, which the `add` benchmark measures. While these arrays have express room,
   * nothing can follow from one more item, so callers store it there and do no more. Any other
   * change to the queue ends the run first.
   */
  get express(): Bare<T> {
    return this.#express;
  }

  /** How many items have ever come by the fast path. */
  get expressCount(): number {
    return this.#earlierExpressCount + this.#express.length - this.#expressStart;
  }

  /** Stores an item, and lets up to `expressRoom` more follow it by the fast path if they can. */
  add(entry: Entry<T>, expressRoom: number): void {
    const place = this.#placeFor(entry.bytes, entry.partition, entry.maxSize, entry.cohort);
    place.batch.push(entry);
    this.#noteArrival(place, expressRoom);
  }

  /** The same with no `Entry`, which most items never need. False if this one's batch needs it. */
  tryAppend(
    item: T,
    bytes: number,
    partition: PartitionKey | undefined,
    maxSize: number,
    cohort: number,
    expressRoom: number,
  ): boolean {
    const place = this.#placeFor(bytes, partition, maxSize, cohort);
    const { bare } = place.batch;
    if (bare?.cohort !== cohort) return false;
    bare.push(item, bytes, undefined);
    this.#noteArrival(place, expressRoom);
    return true;
  }

  /** Makes every batch due. Open ones go on filling until they are taken. */
  makeDue(reason: BatchReason): void {
    this.#endExpress();
    this.#deadlines.expire(Infinity, reason);
  }

  /** Makes due the batches whose deadline is `time` or before, without waiting for the timer. */
  expire(time: number): void {
    this.#deadlines.expire(time);
  }

  get hasNext(): boolean {
    return !this.#turns.isEmpty;
  }

  /** Fills any gaps in the batch whose turn it is, and gives its length; 0 if there is none. */
  prepareNext(): number {
    const place = this.#turns.first?.places.first;
    if (!place) return 0;
    if (place.hasGaps) this.#fillGaps(place);
    return place.batch.length;
  }

  /** Hands over that batch, or its first `count` items. It is in flight until `release`. */
  takeNext(count = Infinity): DueBatch<T> | undefined {
    const place = this.#turns.first?.places.first;
    if (!place?.reason) return undefined;
    const { batch, lane, reason, openedAt, maxSize } = place;
    this.#endExpress();
    this.#deadlines.noteHandOver();
    this.#leaveTurn(lane);
    lane.inFlight++;
    if (count < batch.length) place.hasGaps = true;
    else this.#unlist(place);
    const contents = batch.take(count);
    this.#review(lane);
    return { contents, partition: lane.partition, reason, openedAt, maxSize };
  }

  release(partition: PartitionKey | undefined): void {
    const lane = this.#laneOf(partition);
    lane.inFlight--;
    this.#review(lane);
  }

  /** What the `LaneRule` says of a partition may have changed. */
  review(partition: PartitionKey | undefined): void {
    this.#review(this.#laneOf(partition));
  }

  /** Takes out every item that waits. */
  drain(): Entry<T>[] {
    this.#endExpress();
    const places = [this.#sole, ...this.#lanes.values()].flatMap((lane) => lane.places.toArray());
    for (const place of places) this.#discard(place);
    return places.flatMap(({ batch }) => batch.take(Infinity).entries());
  }

  /** Starts the timer again after `stop`, with the time since `since` counted toward no limit. */
  restart(since: number): void {
    this.#deadlines.skipTime(since);
  }

  stop(): void {
    this.#deadlines.stop();
  }

  #laneOf(partition: PartitionKey | undefined): Lane<T> {
    if (partition === undefined) return this.#sole;
    let lane = this.#lanes.get(partition);
    if (!lane) {
      lane = newLane(partition);
      this.#lanes.set(partition, lane);
    }
    return lane;
  }

  /** The batch that an item joins. */
  #placeFor(
    bytes: number,
    partition: PartitionKey | undefined,
    maxSize: number,
    cohort: number,
  ): Place<T> {
    this.#endExpress();
    const lane = this.#laneOf(partition);
    const { open } = lane;
    if (open && open.batch.bytes + bytes > this.#limits.maxBytes) this.#seal(open, 'bytes');
    return lane.open ?? this.#open(lane, maxSize, cohort);
  }

  #noteArrival(place: Place<T>, expressRoom: number): void {
    if (place.batch.length >= place.maxSize) this.#seal(place, 'size');
    else if (place.batch.bytes >= this.#limits.maxBytes) this.#seal(place, 'bytes');
    else this.#awaitMore(place, expressRoom);
  }

  #open(lane: Lane<T>, maxSize: number, cohort: number): Place<T> {
    // Partitions may be many and small, so they set no room aside.
    const expectedLength = lane === this.#sole ? this.#lastLength : 1;
    const place: Place<T> = {
      batch: new WaitingBatch(cohort, expectedLength, () => this.#noteRemoval(place)),
      lane,
      maxSize,
      openedAt: now(),
      link: undefined,
      deadline: undefined,
      reason: undefined,
      hasGaps: false,
    };
    place.link = lane.places.push(place);
    lane.open = place;
    return place;
  }

  /** A batch has taken an item, and has room for more. */
  #awaitMore(place: Place<T>, expressRoom: number): void {
    const { idleMs, sizeOf } = this.#limits;
    if (!place.reason) place.deadline ??= this.#deadlines.start(place, place.openedAt);
    if (idleMs < Infinity) {
      if (place.deadline) this.#deadlines.touch(place.deadline);
      return;
    }
    if (sizeOf || place.lane !== this.#sole) return;
    const { bare } = place.batch;
    if (!bare) return;
    // The item that fills the batch goes the long way, to seal it.
    bare.allowExpress(Math.min(expressRoom, place.maxSize - bare.length - 1));
    this.#express = bare;
    this.#expressStart = bare.length;
  }

  #endExpress(): void {
    if (this.#express === this.#noExpress) return;
    this.#earlierExpressCount = this.expressCount;
    this.#express = this.#noExpress;
    this.#expressStart = 0;
  }

  #seal(place: Place<T>, reason: BatchReason): void {
    this.#shut(place);
    this.#deadlines.cancel(place.deadline);
    this.#markDue(place, reason);
  }

  #shut({ lane, batch }: Place<T>): void {
    lane.open = undefined;
    this.#lastLength = batch.length;
  }

  #markDue(place: Place<T>, reason: BatchReason): void {
    place.deadline = undefined;
    place.reason = reason;
    this.#review(place.lane);
  }

  #noteRemoval(place: Place<T>): void {
    place.hasGaps = true;
    if (place.batch.length === 0) this.#discard(place);
  }

  /** Without this, dropping the oldest items would send each batch out part empty. */
  #fillGaps(place: Place<T>): void {
    this.#endExpress();
    while (place.link && place.batch.length < place.maxSize) {
      const donor = place.lane.places.after(place.link);
      if (!donor) return;
      place.batch.fillFrom(donor.batch, place.maxSize, this.#limits.maxBytes);
      this.#noteRemoval(donor);
      if (donor.batch.length > 0) return;
    }
  }

  /** A batch leaves with no hand-over, so its lane keeps its turn for the next. */
  #discard(place: Place<T>): void {
    this.#unlist(place);
    this.#review(place.lane);
  }

  #unlist(place: Place<T>): void {
    if (place.lane.open === place) this.#shut(place);
    place.lane.places.remove(place.link);
    this.#deadlines.cancel(place.deadline);
  }

  /** Applies the rule to a lane that has changed, and forgets one that is unused. */
  #review(lane: Lane<T>): void {
    const oldest = lane.places.first;
    const isReady = oldest?.reason !== undefined && this.#mayLeave(lane.partition, lane.inFlight);
    if (isReady) lane.turn ??= this.#turns.push(lane);
    else this.#leaveTurn(lane);
    if (!oldest && lane.inFlight === 0 && lane !== this.#sole) this.#lanes.delete(lane.partition);
  }

  #leaveTurn(lane: Lane<T>): void {
    this.#turns.remove(lane.turn);
    lane.turn = undefined;
  }
}

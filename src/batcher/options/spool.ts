// All that a batcher knows of a journal.

/** A snapshot of a journal's numbers. */
export interface JournalStats {
  /** The size of its files. */
  readonly bytes: number;
  /** The items that were found when it was opened. */
  readonly recovered: number;
  /** The bytes that were skipped then, as torn or damaged. */
  readonly damagedBytes: number;
}

/** What `openJournal` gives. It serves one batcher, whose `close()` closes it. */
export interface Journal {
  readonly stats: JournalStats;
  /** For a journal that was never given to a batcher. */
  close(): Promise<void>;
}

/** A journal has a function under this key, which gives its `Spool` to the first caller alone. */
export const SPOOL = Symbol.for('batchline.spool');

export interface HasSpool {
  /** `onRoom` is called when a write that found no room may be worth another try. */
  [SPOOL](onRoom: () => void): Spool;
}

/** Where a journal has put an item. Only the journal looks inside. */
export type Position = object;

/** An item that has been read back, or else its bytes and why they are no item. */
export type Reading =
  | { readonly position: Position; readonly item: unknown }
  | {
      readonly position: Position | undefined;
      readonly bytes: Uint8Array;
      readonly error: unknown;
    };

/** Why an item found no room, and what to do about it. */
export interface Shortage {
  readonly advice: string;
  readonly cause?: unknown;
}

export interface Spool {
  /** How many items wait to be read at the start. */
  readonly recovered: number;
  /** Throws to refuse the item. */
  encode(item: unknown): Uint8Array;
  /** Writes what `encode` gave. Gives nothing if there is no room, and throws for other faults. */
  tryAppend(encoded: Uint8Array): Position | undefined;
  explainFull(): Shortage;
  /** Resolves when what has been written is on the device, if `put()` is to wait for that. */
  synced(): Promise<void> | undefined;
  /** The item waits on disk alone, behind the others that do. */
  defer(position: Position): void;
  /** The oldest item that waits on disk alone. Never throws. */
  read(): Reading;
  /** These items are done with. Never throws. */
  forget(positions: readonly Position[]): void;
  /** This many failed items stay for the next run. */
  noteKept(count: number): void;
  /** Never rejects. */
  close(): Promise<void>;
}

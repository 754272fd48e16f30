// A directory in memory that knows what has been synced, as Linux treats it.

class Inode {
  data = Buffer.alloc(0);
  durable = Buffer.alloc(0);
  /** The writes that no sync has yet taken on. */
  dirty = [];
  /** Where the last write that succeeded ended. What a failed one left after that is not owed. */
  writtenSize = 0;

  write(bytes, offset) {
    this.data = overlay(this.data, bytes, offset);
    this.dirty.push({ bytes: Buffer.from(bytes), offset });
  }

  truncate(size) {
    this.data = this.data.subarray(0, size);
  }

  /** Gives a function that ends the sync. After a failure the pages count as clean all the same. */
  startSync() {
    const writes = [...this.dirty];
    return (succeeded) => {
      this.dirty = this.dirty.filter((write) => !writes.includes(write));
      if (succeeded) this.durable = apply(this.durable, writes);
    };
  }

  /** Each write that was not synced is kept whole, torn or not at all. */
  afterPowerCut(random) {
    const kept = this.dirty.map(({ bytes, offset }) => {
      const share = Math.max(0, 3 * random() - 1);
      return { bytes: bytes.subarray(0, Math.floor(share * bytes.length)), offset };
    });
    const inode = new Inode();
    inode.data = inode.durable = apply(this.durable, kept);
    return inode;
  }
}

function overlay(base, bytes, offset) {
  if (bytes.length === 0) return base;
  const result = Buffer.alloc(Math.max(base.length, offset + bytes.length));
  result.set(base);
  result.set(bytes, offset);
  return result;
}

const apply = (base, writes) =>
  writes.reduce((result, { bytes, offset }) => overlay(result, bytes, offset), base);

export class Disk {
  /** Inodes by name. */
  files = new Map();
  #durableFiles = new Map();
  /** The changes to the directory that no sync has covered. */
  #changes = [];
  /** Whether the directory's own entry, in its parent, has been synced. */
  #isLinked = false;

  get isSynced() {
    const logs = [...this.files].filter(([name]) => /\.(log|done)$/.test(name));
    const isFileSynced = ([, { data, durable, writtenSize }]) =>
      data.subarray(0, writtenSize).equals(durable.subarray(0, writtenSize));
    return this.#changes.every(({ name }) => /reserve/.test(name)) && logs.every(isFileSynced);
  }

  create(name) {
    const inode = new Inode();
    this.#change(name, (files) => files.set(name, inode));
    return inode;
  }

  unlink(name) {
    this.#change(name, (files) => files.delete(name));
  }

  rename(from, to) {
    const inode = this.files.get(from);
    this.#change(to, (files) => (files.delete(from), files.set(to, inode)));
  }

  startDirectorySync() {
    const changes = [...this.#changes];
    return (succeeded) => {
      if (!succeeded) return;
      for (const change of changes)
        if (this.#changes.includes(change)) change.apply(this.#durableFiles);
      this.#changes = this.#changes.filter((change) => !changes.includes(change));
    };
  }

  startParentSync() {
    return (succeeded) => (this.#isLinked ||= succeeded);
  }

  /** What `kill -9` now would leave. */
  afterKill() {
    return this.afterPowerCut(() => 1);
  }

  /**
   * What a power cut now could leave. A `random` of 0 keeps nothing that was not synced. With
   * `keepsOrder`, a change to the directory is kept only if all earlier ones are.
   */
  afterPowerCut(random = () => 0, { keepsOrder = false } = {}) {
    const files = new Map(this.#durableFiles);
    const kept = keepsOrder
      ? this.#changes.slice(0, Math.round(random() * this.#changes.length))
      : this.#changes.filter(() => random() >= 0.5);
    for (const change of kept) change.apply(files);
    const disk = new Disk();
    if (!this.#isLinked && random() < 0.5) return disk;
    for (const [name, inode] of files) disk.files.set(name, inode.afterPowerCut(random));
    disk.#durableFiles = new Map(disk.files);
    disk.#isLinked = true;
    return disk;
  }

  logsHold(text) {
    return [...this.files].some(([name, { data }]) => name.endsWith('.log') && data.includes(text));
  }

  #change(name, apply) {
    apply(this.files);
    this.#changes.push({ name, apply });
  }
}

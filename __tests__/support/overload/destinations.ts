// Destinations that can take only so much. Each is a function of `items` that resolves with how many
// of them it stored, or rejects with `{ status, retryAfterMs }`.

import { sleep } from '../helpers.js';

/** A refusal takes only the way there and back. */
const REFUSAL_PART = 0.1;

export const refusal = (status, more) => Object.assign(new Error(`${status}`), { status, ...more });

/** The time that a call of `items` takes at an idle destination. */
export function meanMs({ callMs, fixedPart, maxSize, slowerAt }, items) {
  return (
    callMs *
    (fixedPart + ((1 - fixedPart) * items) / maxSize) *
    (performance.now() >= slowerAt ? 3 : 1)
  );
}

function drawMs(world, items) {
  const { random, noise } = world;
  const normal = Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
  return meanMs(world, items) * Math.exp(noise * normal - noise ** 2 / 2);
}

async function refuse(world, status, more) {
  await sleep(world.callMs * REFUSAL_PART);
  throw refusal(status, more);
}

/** Calls beyond its workers queue. With `contention`, each of them slows the others by that part. */
export function database(world, { contention = 0 } = {}) {
  const waiting = [];
  let busy = 0;
  const next = async () => {
    if (busy >= world.capacityAt(performance.now()) || waiting.length === 0) return;
    const { items, resolve } = waiting.shift();
    busy++;
    next();
    await sleep(drawMs(world, items) * (1 + (contention * waiting.length) / world.capacity));
    busy--;
    resolve(items);
    next();
  };
  return (items) => new Promise((resolve) => (waiting.push({ items, resolve }), next()));
}

/**
 * A bucket of calls or items. It holds `burstMs` of them, and at least a call and a half. With
 * `hasWindows` it is not filled steadily, but anew for each window of a whole number of calls.
 */
export function quota(world, { retryAfterMs, spendsRefusals, storesPart } = {}) {
  const { callMs, maxSize, burstMs } = world;
  const countsItems = world.countsItems || storesPart;
  let [saved, savedAt] = [0, -Infinity];
  return async (items) => {
    const time = performance.now();
    const perMs = world.capacityAt(time) / callMs;
    const most = Math.max(world.leastBurst ?? 1.5, perMs * burstMs);
    const perWindow = Math.ceil(perMs * 1000);
    const windowOf = (at) => Math.floor((at * perMs) / perWindow);
    if (!world.hasWindows) saved = Math.min(most, saved + (time - savedAt) * perMs);
    else if (windowOf(time) > windowOf(savedAt)) saved = perWindow;
    savedAt = time;
    const stored = storesPart ? Math.min(items, Math.floor(saved * maxSize)) : items;
    const cost = countsItems ? stored / maxSize : 1;
    if (stored === 0 || cost > saved) {
      if (spendsRefusals) saved = Math.max(-most, saved - cost);
      return refuse(world, storesPart ? 400 : (world.quotaStatus ?? 429), { retryAfterMs });
    }
    saved -= cost;
    await sleep(drawMs(world, stored));
    return stored;
  };
}

/** Answers 503 to a call beyond so many at once. */
export function cap(world) {
  let busy = 0;
  return async (items) => {
    if (busy >= world.capacityAt(performance.now())) return refuse(world, 503);
    busy++;
    await sleep(drawMs(world, items));
    busy--;
    return items;
  };
}

export const unlimited = (world) => (items) => sleep(drawMs(world, items)).then(() => items);

/** Fails calls in front of a destination: all in the outage, in the way that was drawn, and some at random. */
export function withFaults(world, destination) {
  const { outage, errorPart, random, outageStatus, isOutageSlow } = world;
  return async (items) => {
    const time = performance.now();
    const isDown = outage?.[0] <= time && time < outage[1];
    if (!isDown && !(random() < (world.errorPartAt?.(time) ?? errorPart)))
      return destination(items);
    if (isOutageSlow) await sleep(drawMs(world, items));
    return refuse(world, isDown ? outageStatus : (world.errorStatus ?? 500));
  };
}

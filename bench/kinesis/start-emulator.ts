import { fork } from 'node:child_process';
import { once } from 'node:events';

/** Starts emulator.ts. Make one `call` at a time. */
export async function startEmulator() {
  const child = fork(new URL('emulator.ts', import.meta.url));
  child.on('exit', (code) => code && process.exit(code));
  await once(child, 'message');
  return {
    async call(...message) {
      child.send(message);
      return (await once(child, 'message'))[0];
    },
    stop: () => child.disconnect(),
  };
}

import { runNode } from '../support/child.js';
import { useJournal } from '../support/journal.js';

const disk = useJournal();

describe('a large backlog', () => {
  test('one that is far larger than the heap is written and drained in order', async () => {
    const { stdout } = await runNode([
      '--max-old-space-size=48',
      '__tests__/journal/backlog.ts',
      disk.directory,
      '150',
      '10000',
    ]);
    expect(JSON.parse(stdout)).toMatchObject({ recovered: 15_000, inOrder: 15_000 });
  });
});

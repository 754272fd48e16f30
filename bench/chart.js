const WIDTH = 720;
const LEFT = 150;
const PLOT = 500;
const ROW = 22;
const DECADES = 4;

/** The x of a time, on a log scale from 1 ns. */
const xOf = (ns) => LEFT + (PLOT * Math.min(Math.log10(ns), DECADES)) / DECADES;

const text = (x, y, content, extra = '') =>
  `<text x="${x.toFixed(0)}" y="${y}" ${extra}>${content}</text>`;

/** A dot for each contender. Bars would mislead on a log scale. */
export function drawChart(panels) {
  const shapes = [];
  let y = 34;
  for (const { title, rows } of panels) {
    shapes.push(text(12, (y += ROW + 6), title, 'font-weight="bold"'));
    for (const { name, best } of rows.toSorted((a, b) => a.best - b.best)) {
      const colour = name === 'batchline' ? '#0b6bcb' : '#667085';
      y += ROW;
      shapes.push(
        text(LEFT - 10, y, name, `text-anchor="end" fill="${colour}"`),
        `<path d="M${LEFT} ${y - 4}H${xOf(best).toFixed(0)}" stroke="#d0d5dd" stroke-dasharray="2 3"/>`,
        `<circle cx="${xOf(best).toFixed(0)}" cy="${y - 4}" r="5" fill="${colour}"/>`,
        text(xOf(best) + 10, y, best.toFixed(best < 100 ? 1 : 0), `fill="${colour}"`),
      );
    }
  }
  const grid = Array.from({ length: DECADES + 1 }, (_, power) => 10 ** power).flatMap((ns) => [
    `<path d="M${xOf(ns)} 44V${y + 10}" stroke="#eaecf0"/>`,
    text(xOf(ns), y + 26, ns.toLocaleString('en'), 'text-anchor="middle" fill="#667085"'),
  ]);
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${y + 40}" width="${WIDTH}" font-family="sans-serif" font-size="13" fill="#101828">`,
    '<rect width="100%" height="100%" fill="white"/>',
    text(
      12,
      26,
      'Nanoseconds an item (log scale; left is faster)',
      'font-size="16" font-weight="bold"',
    ),
    ...grid,
    ...shapes,
    '</svg>\n',
  ].join('\n');
}

/** Draws rows per CPU-second and peak memory as bars, for the docs. */
const COLOURS = { Frazil: '#1f77b4', Flink: '#9aa5b1', 'Kafka Connect': '#d2b48c' };
const PANELS = [
  { figure: 'rowsPerCpuSecond', title: 'Rows per CPU-second', left: 280 },
  { figure: 'peakMiB', title: 'Peak MiB', left: 600 },
];
const [BAR_LENGTH, LINE, GAP] = [240, 18, 12];

const text = (x: number, y: number, words: string, more = '') =>
  `<text x="${x}" y="${y}"${more}>${words}</text>`;

export function chart(results: { workload: string; contender: string }[]): string {
  const bold = ' font-weight="bold"';
  const parts = PANELS.map(({ title, left }) => text(left, 20, title, bold));
  let y = 20;
  results.forEach((result, index) => {
    const isFirst = result.workload !== results[index - 1]?.workload;
    y += LINE + (isFirst ? GAP : 0);
    if (isFirst) parts.push(text(10, y, result.workload, bold));
    parts.push(text(185, y, result.contender));
    for (const { figure, left } of PANELS) {
      const most = Math.max(...results.map((each) => each[figure]));
      const width = Math.round((BAR_LENGTH * result[figure]) / most);
      const label = Number(result[figure].toPrecision(3)).toLocaleString('en-US');
      parts.push(
        `<rect x="${left}" y="${y - 11}" width="${width}" height="14" fill="${COLOURS[result.contender]}"/>`,
        text(left + width + 6, y, label),
      );
    }
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="900" height="${y + LINE}" font-family="sans-serif" font-size="12">`,
    '<rect width="100%" height="100%" fill="white"/>',
    ...parts,
    '</svg>\n',
  ].join('\n');
}

const escape = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);

/** Bars on a logarithmic scale, from 1 to each ratio. */
export function chart(rows) {
  const x = (ratio) => Math.round(500 + Math.log2(ratio) * 60);
  const height = rows.length * 26 + 64;
  const grid = [0.25, 0.5, 1, 2, 4, 8, 16, 32].map(
    (ratio) =>
      `<path d="M${x(ratio)} 36V${height - 26}" stroke="${ratio === 1 ? '#555' : '#e3e3e3'}"/><text x="${x(ratio)}" y="${height - 10}" text-anchor="middle">${ratio}×</text>`,
  );
  const bars = rows.map(({ label, ratio }, i) => {
    const y = 42 + i * 26;
    const [left, right] = [x(1), x(ratio)].sort((a, b) => a - b);
    return `<text x="350" y="${y + 13}" text-anchor="end">${escape(label)}</text><rect x="${left}" y="${y}" width="${Math.max(right - left, 1)}" height="17" fill="${ratio < 1 ? '#d1603d' : '#2b7bba'}"/><text x="${right + 6}" y="${y + 13}">${ratio.toFixed(2)}×</text>`;
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 880 ${height}" font-family="sans-serif" font-size="13" fill="#222">
<rect width="100%" height="100%" fill="#fff"/><text x="440" y="22" text-anchor="middle" font-weight="bold">rxwire's speed as a multiple of each peer's</text>
${[...grid, ...bars].join('\n')}
</svg>
`;
}

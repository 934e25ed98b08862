import { printable } from '../../protocols/format/names.ts'

/** Rows as aligned columns. Put text of unknown width, such as names, in the last one. */
export function table(rows: ReadonlyArray<ReadonlyArray<string | number>>): string[] {
  const cells = rows.map(row => row.map(cell => printable(String(cell))))
  const widths = cells.reduce<number[]>((most, row) => row.map((cell, i) => Math.max(cell.length, most[i] ?? 0)), [])
  return cells.map(row => row.map((cell, i) => (i === row.length - 1 ? cell : cell.padEnd(widths[i] + 2))).join(''))
}

import type { BinItem } from '../../node/contract/bin-results.ts'
import { localTime } from './dates.ts'
import { table } from './table.ts'

export function binTable(items: readonly BinItem[]): string[] {
  const rows = items.map(({ id, kind, by, removedAt, until, name, versionAt }) => [
    id,
    kind,
    localTime(removedAt),
    by ?? '-',
    localTime(until).slice(0, 10),
    `${name ?? '-'}${versionAt === undefined ? '' : `, as of ${localTime(versionAt)}`}`
  ])
  return items.length === 0 ? [] : table([['ID', 'KIND', 'REMOVED', 'BY', 'UNTIL', 'NAME'], ...rows])
}

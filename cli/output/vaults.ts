import { formatDuration, formatSize, plural } from '../../node/base/units.ts'
import type { VaultInfo } from '../../node/contract/vault-results.ts'
import { localTime } from './dates.ts'
import { adviceLines, healthWord } from './health.ts'
import { table } from './table.ts'

function remarks({ linked, every }: VaultInfo): string {
  const all = [...(linked ? ['has a link'] : []), ...(every === null ? [] : [`every ${formatDuration(every)}`])]
  return all.length === 0 ? '' : `  (${all.join(', ')})`
}

export function vaultTable(vaults: readonly VaultInfo[]): string[] {
  if (vaults.length === 0) return []
  const rows = vaults.map(vault => [
    vault.versions,
    formatSize(vault.size),
    formatSize(vault.storedBytes),
    vault.versions === 0 ? 'empty' : healthWord(vault),
    plural(vault.survives, 'member'),
    localTime(vault.updatedAt),
    `${vault.name}:${remarks(vault)}`
  ])
  return table([['VERSIONS', 'SIZE', 'ON HOLDERS', 'HEALTH', 'CAN LOSE', 'UPDATED', 'VAULT'], ...rows])
}

/** For each vault that is not all well: its worst version, and what would help. */
export function vaultAdvice(vaults: readonly VaultInfo[]): string[] {
  return vaults
    .filter(({ advice }) => advice !== undefined)
    .map(vault => `${vault.name}: ${adviceLines(vault).join(' ')}`)
}

import { formatDuration, formatSize, plural } from '../../node/base/units.ts'
import type { HeldReason, VaultInfo, VersionInfo } from '../../node/contract/vault-results.ts'
import { quoted } from '../../protocols/format/names.ts'
import { localTime } from './dates.ts'
import { adviceLines, healthWord, survivalWords } from './health.ts'
import { table } from './table.ts'

const HELD: Record<HeldReason, string> = {
  diverged: 'the vault has diverged',
  loss: 'most of it was lost or rewritten next',
  partial: 'much of it was lost or rewritten next',
  rewritten: 'much of it was rewritten next',
  unmatched: 'the next may lack some of it',
  revived: 'it was brought back from the bin',
  watched: 'for a few days, in case more of it is lost',
  safest: 'it survives more than the newest'
}

function remarks({ linked, every, source, machine, checkedAt, nextAt, held }: VaultInfo, here?: string): string {
  const all = [
    source !== null && here !== undefined && `${quoted(source)}${machine === here ? '' : ` on ${machine}`}`,
    linked && 'has a link',
    every !== null && `every ${formatDuration(every)}`,
    checkedAt !== null && here !== undefined && `last run ${localTime(checkedAt)}`,
    nextAt !== null && `next ${localTime(nextAt)}`,
    held > 0 && `${held} held`
  ].filter(each => each !== false)
  return all.length === 0 ? '' : `  (${all.join(', ')})`
}

export function versionLines(versions: readonly VersionInfo[], isOfPath: boolean): string[] {
  function content({ size, files, removed, missing, health }: VersionInfo): string[] {
    if (removed) return ['removed', '']
    if (isOfPath && (missing || health === 'lost')) return ['unknown', '']
    return [formatSize(size), plural(files, 'file')]
  }
  return table(
    versions.map(version => [
      version.id,
      localTime(version.at),
      ...content(version),
      version.missing ? 'missing' : healthWord(version),
      survivalWords(version),
      [version.stale > 0 && `${version.stale} stale`, version.held !== null && `held: ${HELD[version.held]}`]
        .filter(each => each !== false)
        .join('; ')
    ])
  )
}

/** With `here`, this peer's ID, each vault also has its folder, its machine and its last run. */
export function vaultTable(vaults: readonly VaultInfo[], here?: string): string[] {
  if (vaults.length === 0) return []
  const rows = vaults.map(vault => [
    vault.versions,
    formatSize(vault.size),
    formatSize(vault.storedBytes),
    vault.versions === 0 ? 'empty' : healthWord(vault),
    plural(vault.survives, 'member'),
    localTime(vault.updatedAt),
    `${vault.name}:${remarks(vault, here)}`
  ])
  return table([['VERSIONS', 'SIZE', 'ON HOLDERS', 'HEALTH', 'CAN LOSE', 'UPDATED', 'VAULT'], ...rows])
}

/** For each vault that is not all well: its worst version, and what would help. */
export function vaultAdvice(vaults: readonly VaultInfo[]): string[] {
  return vaults.flatMap(vault => [
    ...(vault.advice === undefined ? [] : [`${vault.name}: ${adviceLines(vault).join(' ')}`]),
    ...vault.problems
  ])
}

import type { VaultInfo } from '../../contract/vault-results.ts'
import { toggleVault } from './browsing.ts'
import { prose, section } from './controls.ts'
import { h, type Child } from './dom.ts'
import { state } from './state.ts'
import { formatInterval, formatMoment, formatSize, plural } from './text.ts'
import { rowView } from './view-row.ts'
import { vaultDetails } from './view-vault.ts'

function factsOf({ versions, size, updatedAt, every, linked }: VaultInfo): string {
  if (versions === 0) return 'No backup yet'
  return [
    formatSize(size),
    `${plural(versions, 'backup')}, latest ${formatMoment(updatedAt)}`,
    every !== null && `every ${formatInterval(every)}`,
    linked && 'has a link'
  ]
    .filter(Boolean)
    .join(' · ')
}

function vaultView(vault: VaultInfo): HTMLElement {
  const { name } = vault
  return rowView({
    kind: 'vault',
    key: name,
    name,
    facts: factsOf(vault),
    condition: vault.versions > 0 ? vault : undefined,
    toggle: () => toggleVault(name),
    details: state.openVault?.name === name ? vaultDetails(vault, state.openVault) : undefined
  })
}

export function vaultsView(): Child {
  const vaults = state.inventory?.vaults
  if (vaults === undefined) return undefined
  const advice = 'A vault keeps a folder’s history. Start one in a terminal: `weft backup ~/Documents`'
  return section(
    'vaults',
    'Vaults',
    h('p', { class: 'hint' }, 'Backed-up folders, with their history'),
    vaults.length === 0
      ? h('p', { class: 'empty' }, h('span', {}, prose(advice)))
      : h('ul', { class: 'rows', 'aria-label': 'Vaults' }, vaults.map(vaultView))
  )
}

// An open vault: its link, its history, and the files of one version.
import type { VaultInfo, VersionInfo } from '../../contract/vault-results.ts'
import { actionButton } from './actions.ts'
import { browse, VERSIONS_AT_ONCE } from './browsing.ts'
import { button, icon, prose } from './controls.ts'
import { showChanges, showFileHistory, showHolders } from './dialog-versions.ts'
import { h, type Child } from './dom.ts'
import type { Place } from './places.ts'
import { revokeLink, share, showLink } from './sharing.ts'
import { changed, type OpenVault } from './state.ts'
import { formatDayAndTime, formatSize, plural } from './text.ts'
import { folderView } from './view-folder.ts'

function historyView(vault: OpenVault, versions: readonly VersionInfo[]): HTMLElement {
  const { folder, shown } = vault
  const versionView = ({ id, at, files, size }: VersionInfo): HTMLElement =>
    h(
      'li',
      { 'data-key': id },
      button(
        [formatDayAndTime(at), h('small', {}, `${plural(files, 'file')}, ${formatSize(size)}`)],
        () => browse(vault, { head: id, path: folder?.path ?? '' }),
        { 'aria-current': id === folder?.head }
      )
    )
  const showOlder = (): void => {
    vault.shown += VERSIONS_AT_ONCE
    changed()
  }
  return h(
    'ol',
    { class: 'versions', 'aria-label': 'Backups, the latest first' },
    versions.slice(0, shown).map(versionView),
    versions.length > shown && h('li', {}, button('Show older', showOlder))
  )
}

function aboutVersion(versions: readonly VersionInfo[], index: number): HTMLElement {
  const [version, before] = [versions[index], versions.at(index + 1)]
  return h(
    'p',
    { class: 'about-version' },
    index === 0
      ? 'The latest backup.'
      : h('strong', { class: 'warn' }, `As it was on ${formatDayAndTime(version.at)}.`),
    before && button('What changed?', () => showChanges(before, version), { class: 'plain', 'data-key': 'changes' }),
    button('Who holds it?', () => showHolders(version), { class: 'plain' })
  )
}

function filesView(vault: OpenVault): Child {
  const entryActions = (place: Place, name: string): Child => [
    button(icon('history'), () => showFileHistory(vault.name, place.path), {
      class: 'bare',
      'aria-label': `History of ${name}`,
      title: 'Earlier versions'
    }),
    actionButton(
      share(vault.name, place),
      { class: 'bare', 'aria-label': `Share ${name}`, title: 'Share' },
      icon('share')
    )
  ]
  const folderActions = vault.folder && actionButton(share(vault.name, vault.folder))
  return folderView({ parent: vault, title: vault.name, folderActions, entryActions })
}

function linkView({ name, linked }: VaultInfo): HTMLElement {
  return h(
    'div',
    { class: 'buttons vault-link' },
    h(
      'p',
      { class: 'hint' },
      linked ? 'Whoever has its link sees each new backup.' : 'A link lets others follow this vault as it changes.'
    ),
    actionButton(showLink(name, linked)),
    linked && actionButton(revokeLink(name), { class: 'bad' })
  )
}

export function vaultDetails(info: VaultInfo, vault: OpenVault): Child {
  const { versions, error, folder } = vault
  if (error !== undefined) return h('p', { class: 'empty', role: 'alert' }, h('span', {}, prose(error)))
  if (versions === undefined) return h('p', { class: 'empty' }, 'Asking the holders…')
  if (versions.length === 0) return h('p', { class: 'empty' }, 'No backup of it has finished yet.')
  const index = versions.findIndex(({ id }) => id === folder?.head)
  return [
    h(
      'div',
      { class: 'vault-browser' },
      historyView(vault, versions),
      index >= 0 && h('div', { class: 'version' }, aboutVersion(versions, index), filesView(vault))
    ),
    linkView(info)
  ]
}

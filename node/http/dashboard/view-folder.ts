import type { Entry } from '../../../protocols/format/entry.ts'
import { browse, ENTRIES_AT_ONCE } from './browsing.ts'
import { button, icon, prose } from './controls.ts'
import { h, type Child } from './dom.ts'
import { downloadLink, gatewayLink } from './gateway-links.ts'
import { within, type Place } from './places.ts'
import { changed, type Folder } from './state.ts'
import { formatCount, formatMoment, formatSize, printable } from './text.ts'

export interface Browser {
  /** Its folder is replaced at each step. */
  parent: { folder?: Folder }
  /** What the top is called. */
  title: string
  /** What else can be done with the whole folder, and with one entry. */
  folderActions?: Child
  entryActions?: (place: Place, name: string) => Child
}

function trailView({ parent, title }: Browser, { head, path }: Folder): HTMLElement {
  const names = path === '' ? [] : path.split('/')
  const step = (name: string, depth: number): Child => [
    depth > 0 && h('span', { class: 'hint', 'aria-hidden': true }, '/'),
    button(h('bdi', {}, printable(name)), () => browse(parent, { head, path: names.slice(0, depth).join('/') }), {
      class: 'plain',
      'aria-current': depth === names.length ? 'location' : undefined
    })
  ]
  return h('nav', { class: 'trail', 'aria-label': 'Path' }, [title, ...names].map(step))
}

function nameView({ parent }: Browser, place: Place, { path, type, target = '' }: Entry): Child {
  const label = [icon(type === 'folder' ? 'folder' : 'file'), h('bdi', {}, printable(path))]
  if (type === 'folder') return button(label, () => browse(parent, place), { class: 'plain entry-name' })
  if (type === 'symlink') return h('span', { class: 'entry-name' }, label, h('small', {}, `→ ${printable(target)}`))
  return gatewayLink(place, '', { class: 'entry-name' }, label) ?? h('span', { class: 'entry-name' }, label)
}

function entryView(browser: Browser, folder: Folder, entry: Entry): HTMLElement {
  const { path, type, size, mtimeMs, stale } = entry
  const place = within(folder, folder.isFile ? '' : path)
  const facts = type === 'file' ? [formatSize(size), mtimeMs !== null && formatMoment(mtimeMs)] : []
  if (stale !== undefined) facts.push(`a copy from ${formatMoment(stale.at)}, since ${printable(stale.reason)}`)
  return h(
    'li',
    { class: 'entry', 'data-key': path },
    nameView(browser, place, entry),
    h('small', {}, facts.filter(Boolean).join(' · ')),
    type !== 'symlink' &&
      h(
        'span',
        { class: 'entry-actions' },
        browser.entryActions?.(place, printable(path)),
        downloadLink(place, printable(path))
      )
  )
}

function entriesView(browser: Browser, folder: Folder): Child {
  const { entries, error, shown } = folder
  if (error !== undefined) return h('p', { class: 'empty', role: 'alert' }, h('span', {}, prose(error)))
  if (entries === undefined) return h('p', { class: 'empty' }, 'Asking the holders…')
  if (entries.length === 0) return h('p', { class: 'empty' }, 'This folder is empty.')
  const showMore = (): void => {
    folder.shown += ENTRIES_AT_ONCE
    changed()
  }
  return [
    h(
      'ul',
      { class: 'entries', 'aria-label': 'Files' },
      entries.slice(0, shown).map(entry => entryView(browser, folder, entry))
    ),
    entries.length > shown &&
      button(`Show more (${formatCount(entries.length - shown)} left)`, showMore, { class: 'more' })
  ]
}

export function folderView(browser: Browser): Child {
  const { folder } = browser.parent
  if (folder === undefined) return undefined
  // A section of its own, so that the focus falls back to its heading when a step removes the entry that had it.
  return h(
    'section',
    { class: 'folder' },
    h('h3', { class: 'unseen', tabindex: -1 }, printable(folder.path || browser.title)),
    h(
      'div',
      { class: 'folder-bar' },
      trailView(browser, folder),
      folder.entries !== undefined &&
        !folder.isFile &&
        h(
          'div',
          { class: 'buttons' },
          browser.folderActions,
          gatewayLink(folder, '', { class: 'button', title: 'Pictures show as an album.' }, 'View'),
          gatewayLink(folder, '?download', { class: 'button' }, [icon('download'), 'Download as zip'])
        )
    ),
    entriesView(browser, folder)
  )
}

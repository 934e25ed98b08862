import { button, icon, prose, section } from './controls.ts'
import { byId, h, type Child } from './dom.ts'
import type { Inventory } from './safety.ts'
import { changed, state, type Upload } from './state.ts'
import { formatCount, formatSize, plural, printable } from './text.ts'
import { canStore, dismiss } from './uploads.ts'
import { objectView } from './view-object.ts'

const PAGE_OBJECTS = 20
/** So few need no search. */
const FEW_OBJECTS = 8
const UPLOADS_SHOWN = 6

function stageOf({ fraction, size }: Upload): string {
  if (fraction === undefined) return 'Waiting its turn'
  if (size === undefined) return 'Reading the folder…'
  return fraction < 1 ? `${formatSize(fraction * size)} of ${formatSize(size)}` : 'Waiting for every holder to confirm…'
}

function uploadView(upload: Upload): HTMLElement {
  const { key, error, fraction = 0 } = upload
  const name = printable(upload.name)
  return h(
    'li',
    { 'data-key': key },
    h(
      'div',
      {},
      h('bdi', { class: 'name' }, name),
      error === undefined
        ? [h('small', {}, stageOf(upload)), h('progress', { value: fraction, 'aria-label': `Storing ${name}` })]
        : h('p', { class: 'failure' }, h('strong', { class: 'bad' }, 'Not stored. '), prose(error))
    ),
    button(
      icon('close'),
      () => {
        dismiss(upload)
      },
      { class: 'bare', 'aria-label': `${error === undefined ? 'Cancel' : 'Dismiss'} ${name}` }
    )
  )
}

function uploadsView(): Child {
  const failed = state.uploads.filter(({ error }) => error !== undefined)
  const pending = state.uploads.filter(({ error }) => error === undefined)
  const unseen = pending.slice(UPLOADS_SHOWN)
  return (
    state.uploads.length > 0 &&
    h(
      'ul',
      { class: 'uploads', 'aria-label': 'Uploads' },
      [...failed, ...pending.slice(0, UPLOADS_SHOWN)].map(uploadView),
      unseen.length > 0 &&
        h(
          'li',
          {},
          h('small', {}, `${formatCount(unseen.length)} more waiting`),
          button('Cancel all', () => {
            pending.forEach(dismiss)
          })
        )
    )
  )
}

function filters({ objects }: Inventory): HTMLElement {
  const { onlyAiling, query } = state
  const ailing = objects.filter(({ health }) => health !== 'healthy').length
  const oninput = ({ target }: Event): void => {
    changed({ query: (target as HTMLInputElement).value, page: 0 })
  }
  return h(
    'div',
    { class: 'filters' },
    h('input', {
      type: 'search',
      value: query,
      placeholder: 'Find by name or ID',
      'aria-label': 'Find by name or ID',
      oninput
    }),
    (ailing > 0 || onlyAiling) &&
      button(
        `Needs repair (${formatCount(ailing)})`,
        () => {
          changed({ onlyAiling: !onlyAiling, page: 0 })
        },
        { 'aria-pressed': onlyAiling }
      )
  )
}

function pager(page: number, pages: number, total: number): HTMLElement {
  return h(
    'nav',
    { class: 'pager', 'aria-label': 'Pages of stored files' },
    button(
      'Newer',
      () => {
        changed({ page: page - 1 })
      },
      { inactive: page === 0 }
    ),
    h(
      'span',
      { role: 'status' },
      `${formatCount(page * PAGE_OBJECTS + 1)}–${formatCount(Math.min(total, (page + 1) * PAGE_OBJECTS))} of ` +
        `${formatCount(total)}`
    ),
    button(
      'Older',
      () => {
        changed({ page: page + 1 })
      },
      { inactive: page === pages - 1 }
    )
  )
}

function listView({ objects }: Inventory): Child {
  const query = state.query.trim().normalize().toLowerCase()
  const matches = objects.filter(
    ({ id, name, health }) =>
      (!state.onlyAiling || health !== 'healthy') &&
      (query === '' ||
        (query.length > 'weft1'.length && id.startsWith(query)) ||
        printable(name).normalize().toLowerCase().includes(query))
  )
  if (matches.length === 0)
    return h('p', { class: 'empty', role: 'status' }, query === '' ? 'Nothing needs repair.' : 'Nothing matches.')
  const pages = Math.ceil(matches.length / PAGE_OBJECTS)
  const page = Math.max(0, Math.min(state.page, pages - 1))
  return [
    h(
      'ul',
      { class: 'rows', 'aria-label': 'Stored files' },
      matches.slice(page * PAGE_OBJECTS, (page + 1) * PAGE_OBJECTS).map(objectView)
    ),
    pages > 1 && pager(page, pages, matches.length)
  ]
}

function storeButtons(): HTMLElement {
  const inactive = !canStore()
  return h(
    'div',
    { class: 'buttons' },
    button([icon('upload'), 'Store files'], () => byId('pick-files').click(), { inactive }),
    button('Store a folder', () => byId('pick-folder').click(), { inactive })
  )
}

function emptyView(): HTMLElement {
  if (state.inventory === undefined) {
    return h(
      'p',
      { class: 'empty' },
      state.listError === undefined ? 'Asking the holders…' : 'The list could not be fetched.'
    )
  }
  return h(
    'p',
    { class: 'empty' },
    h('strong', {}, 'Drop files or folders anywhere on this page'),
    'Each is stored as it is now, with an ID that reads it back.'
  )
}

export function objectsView(): HTMLElement {
  const inventory = state.inventory?.objects.length === 0 ? undefined : state.inventory
  return section(
    'objects',
    'Stored files',
    [
      inventory &&
        h('p', { class: 'hint' }, `${plural(inventory.objects.length, 'item')}, ${formatSize(inventory.bytes)}`),
      storeButtons()
    ],
    inventory &&
      (inventory.objects.length > FEW_OBJECTS || state.query !== '' || state.onlyAiling) &&
      filters(inventory),
    uploadsView(),
    inventory === undefined ? emptyView() : listView(inventory)
  )
}

import { messageOf, put } from './api.ts'
import { byId } from './dom.ts'
import { entryBlob, sizeOf } from './entry-blob.ts'
import { refresh } from './live.ts'
import { announce, notify } from './notices.ts'
import { fromDrop, fromFile, fromFolderPicker, type Picked } from './picked.ts'
import { withoutRepos } from './repos.ts'
import { changed, state, type Upload } from './state.ts'
import { quoted } from './text.ts'

/** One at a time: they share one link. */
let queue = Promise.resolve()
let keys = 0

export function canStore(): boolean {
  return state.connection === 'live' && state.status?.role !== 'reader'
}

/** Cancels it too, if it is under way. */
export function dismiss(upload: Upload): void {
  upload.controller.abort()
  changed({ uploads: state.uploads.filter(each => each !== upload) })
}

async function send(upload: Upload, picked: Picked): Promise<void> {
  const { signal } = upload.controller
  const advance = (fraction: number): void => {
    upload.fraction = fraction
    changed()
  }
  try {
    signal.throwIfAborted()
    advance(0)
    const { entries, warnings: leftOut } = await withoutRepos(picked.name, await picked.entries())
    upload.size = sizeOf(entries)
    const { repeated, warnings: ofPeer } = await put(entryBlob(picked.name, entries), signal, advance)
    const warnings = [...leftOut, ...ofPeer]
    const name = quoted(picked.name)
    notify({
      tone: warnings.length === 0 ? 'good' : 'warn',
      text: [repeated ? `${name} was stored already.` : `Stored ${name}.`, ...warnings].join(' ')
    })
    dismiss(upload)
    refresh()
  } catch (error) {
    if (signal.aborted) return
    upload.error = messageOf(error)
    announce(`${quoted(picked.name)} was not stored.`)
    changed()
  }
}

function store(items: readonly Picked[]): void {
  for (const picked of items) {
    const upload = { key: keys++, name: picked.name, controller: new AbortController() }
    state.uploads.push(upload)
    queue = queue.then(async () => {
      await send(upload, picked)
    })
  }
  changed({ page: 0 })
}

function acceptDrops(): void {
  const veil = byId('drop-veil')
  let depth = 0
  const onFiles = (
    type: 'dragenter' | 'dragover' | 'dragleave' | 'drop',
    handle: (transfer: DataTransfer) => void
  ): void => {
    window.addEventListener(type, event => {
      if (event.dataTransfer?.types.includes('Files') !== true) return
      // Or else the browser would leave the page to show the file.
      event.preventDefault()
      handle(event.dataTransfer)
      veil.hidden = depth === 0 || !canStore()
    })
  }
  onFiles('dragenter', () => {
    depth++
  })
  onFiles('dragleave', () => {
    depth = Math.max(0, depth - 1)
  })
  onFiles('dragover', transfer => {
    transfer.dropEffect = canStore() ? 'copy' : 'none'
  })
  onFiles('drop', transfer => {
    depth = 0
    if (canStore()) store(fromDrop(transfer))
  })
}

function acceptPicks(id: string, toPicked: (files: File[]) => Picked[]): void {
  const input = byId<HTMLInputElement>(id)
  input.addEventListener('change', () => {
    const files = [...(input.files ?? [])]
    input.value = ''
    if (files.length > 0) store(toPicked(files))
  })
}

export function acceptUploads(): void {
  acceptDrops()
  acceptPicks('pick-files', files => files.map(fromFile))
  acceptPicks('pick-folder', files => [fromFolderPicker(files)])
  window.addEventListener('beforeunload', event => {
    if (state.uploads.some(({ error }) => error === undefined)) event.preventDefault()
  })
}

import { parentOf } from '../../../protocols/format/entry.ts'
import type { TreeEntry } from '../../../protocols/vault/tree.ts'
import type { StaleEntry } from '../../contract/content.ts'

const MAX_NAMED = 1000
/** The list must fit one frame of the control API, with every character escaped. */
const MAX_CHARACTERS = 256 * 1024

/** Names the stale entries among those that are read. A folder stands for all that went stale with it. */
export class StaleList {
  readonly items: StaleEntry[] = []
  readonly #top: string
  /** The stale folders that may have more to come. */
  readonly #folders: StaleEntry[] = []
  #characters = 0

  /** `top` is the path within the version that is being read. */
  constructor(top: string) {
    this.#top = top
  }

  /** Entries come in order, with paths relative to the top. */
  note({ path, type, stale }: TreeEntry): void {
    if (stale === undefined || this.items.length === MAX_NAMED) return
    const folders = this.#folders
    while (folders.length > 0 && !path.startsWith(folders[folders.length - 1].path)) folders.pop()
    const parent = folders.findLast(folder => folder.path === parentOf(path))
    if (type === 'folder') folders.push({ path, ...stale })
    if (parent?.reason === stale.reason && parent.at === stale.at) return
    const item = { path: [this.#top, path].filter(part => part !== '').join('/'), ...stale }
    if ((this.#characters += item.path.length + item.reason.length) <= MAX_CHARACTERS) this.items.push(item)
  }
}

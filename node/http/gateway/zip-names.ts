import { baseNameOf, parentOf } from '../../../protocols/format/entry.ts'
import { printable } from '../../../protocols/format/names.ts'

const MAX_NAME_BYTES = 255
/** Leaves room for a number and an extension. */
const CUT_STEM_BYTES = 200
const EXTENSION = /(?<=.)\.\w{1,16}$/

/** Windows takes a backslash for a slash and a colon for a drive, so either could lead out of the folder. */
function safeName(name: string): string {
  return printable(name).replace(/[/\\:]/g, '_')
}

/** The second of a name gets a number, and one that escapes have made too long for a disk is cut. */
function spelling(name: string, nth: number): string {
  const extension = EXTENSION.exec(name)?.[0] ?? ''
  const ending = nth === 1 ? extension : ` (${nth})${extension}`
  const stem = name.slice(0, name.length - extension.length)
  if (Buffer.byteLength(stem + ending) <= MAX_NAME_BYTES) return stem + ending
  return stem.slice(0, new TextEncoder().encodeInto(stem, new Uint8Array(CUT_STEM_BYTES)).read) + ending
}

/** Gives each entry of a tree a path in a zip that no other has. A folder must be named before what is in it. */
export class ZipNames {
  readonly #top: string
  readonly #folders = new Map<string, string>()
  /** Each path that is taken, with the last number that was tried for it. */
  readonly #taken = new Map<string, number>()

  constructor(top: string) {
    this.#top = spelling(safeName(top).replace(/^[. ]*$/, 'folder'), 1)
  }

  get size(): number {
    return this.#taken.size
  }

  add(path: string, isFolder: boolean): string {
    if (path === '') return this.#top
    const parent = this.#folders.get(parentOf(path)) ?? this.#top
    const name = spelling(safeName(baseNameOf(path)), 1)
    const wanted = `${parent}/${name}`
    let [given, nth] = [wanted, this.#taken.get(wanted) ?? 1]
    while (this.#taken.has(given)) given = `${parent}/${spelling(name, ++nth)}`
    this.#taken.set(given, 1).set(wanted, nth)
    if (isFolder) this.#folders.set(path, given)
    return given
  }
}

import { WeftError } from '../../../protocols/errors.ts'
import { MAX_ENTRIES } from '../../../protocols/format/entry.ts'

const MAX_CHARACTERS = 256 * 1024 * 1024

/** An answer that is held in memory. Pages compress so well that a small version can stand for a huge one. */
export class BoundedListing<Item extends { path: string; target?: string }> {
  readonly items: Item[] = []
  #characters = 0

  add(item: Item): void {
    this.#characters += item.path.length + (item.target?.length ?? 0)
    if (this.items.push(item) <= MAX_ENTRIES && this.#characters <= MAX_CHARACTERS) return
    throw new WeftError(
      'too-large',
      `A listing has at most ${MAX_ENTRIES} entries, with ${MAX_CHARACTERS} characters in their paths. Ask for a folder within this one.`
    )
  }
}

import type { Matrix } from '../../../protocols/coding/matrix.ts'
import { WeftError } from '../../../protocols/errors.ts'
import type { ContentId } from '../../../protocols/format/content-id.ts'
import { accessFromSeed, type Access } from '../../../protocols/format/keys.ts'
import { Layout } from '../../../protocols/format/layout.ts'
import type { Manifest } from '../../../protocols/format/manifest.ts'
import { openRows } from '../../../protocols/format/slot-record.ts'
import { picksOf, Verifier, type Challenge } from '../../../protocols/integrity/challenge.ts'
import { Tagger } from '../../../protocols/integrity/tags.ts'
import { MEND_KEYS } from '../../swarm/membership/machine-keys.ts'
import type { CatalogueEntry } from './entry.ts'

const PICKS_PER_TURN = 64

/** An object with the keys to check and rebuild its shares. */
export class KeptObject {
  /** The newest known. */
  manifest: Manifest
  readonly layout: Layout
  readonly access: Access
  readonly #tagger?: Tagger
  /** Only the owner has it. */
  readonly id?: ContentId
  /** By slot. A record whose commit went unanswered may still surface, and the next try must outrank it. */
  readonly signedGenerations = new Map<number, number>()

  constructor({
    manifest,
    accessSeed,
    tagKey,
    note
  }: Pick<CatalogueEntry, 'manifest' | 'accessSeed' | 'tagKey' | 'note'>) {
    this.id = note?.id
    this.manifest = manifest
    this.layout = new Layout(manifest.header.value.shape)
    this.access = accessFromSeed(accessSeed)
    this.#tagger = tagKey && new Tagger(tagKey, this.layout.code.sourceRows)
  }

  get tagger(): Tagger {
    if (this.#tagger === undefined)
      throw new WeftError('bad-key', `This machine lacks the key that checks that object's shares. ${MEND_KEYS}`)
    return this.#tagger
  }

  /** The rows of those `slots` whose records can be opened. */
  rowsOf(slots: Iterable<number>): Map<number, Matrix> {
    return new Map(
      [...slots].flatMap(slot => {
        const rows = openRows(this.manifest.records[slot].value, this.access, this.layout.code)
        return rows === undefined ? [] : [[slot, rows] as const]
      })
    )
  }

  /** Whether `proof` answers `challenge` for a share, or a repair stream, with these rows. */
  async accepts(challenge: Challenge, rows: Matrix, proof: Uint8Array, signal: AbortSignal): Promise<boolean> {
    const verifier = new Verifier(challenge, this.layout, this.tagger, rows)
    let picks = 0
    for (const pick of picksOf(challenge, this.layout, rows.length)) {
      verifier.add(pick)
      if (++picks % PICKS_PER_TURN === 0) await new Promise(setImmediate)
      signal.throwIfAborted()
    }
    return verifier.accepts(proof)
  }
}

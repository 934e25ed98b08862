import { WeftError } from '../../../protocols/errors.ts'
import { toHex } from '../../../protocols/format/bytes.ts'
import { holdersOf } from '../../../protocols/format/manifest.ts'
import type { JournalName } from '../../../protocols/format/vault-note.ts'
import { type Change, MAX_JOURNAL_BYTES, openJournal, sealJournal } from '../../../protocols/vault/journal.ts'
import { ignore } from '../../base/environment.ts'
import { childController } from '../../base/waiting.ts'
import type { Placement } from '../../objects/write/store-object.ts'
import type { ReadJournal } from '../state/backlog.ts'
import type { VaultContext } from '../state/context.ts'
import { quorumOf } from '../state/marks.ts'
import { nextSequence, packLocatorsOf, type Vault } from '../state/vault.ts'
import { deleteVaultObject, storeVaultObject } from '../write/store-vault-object.ts'
import { PackCheckFailed } from '../write/store-version.ts'
import type { Body } from './body.ts'
import { condemnedAmong } from './pack-check.ts'
import { forJournal, placeInSwarm, withReserve } from './placement.ts'

/** One survey of the members serves the journals of this long. */
const PLACEMENT_MS = 5000

/** Stores one stream of journals, one at a time. */
export class JournalWriter {
  readonly #stream: string
  #sequence = 0
  #placed?: { placement: Placement; at: number }

  constructor({ random }: Pick<VaultContext, 'random'>) {
    this.#stream = toHex(random(8))
  }

  /** Resolves once the journal is on its holders' disks, and no pruner can take a pack that it names. */
  async write(
    outer: VaultContext,
    vault: Vault,
    changes: Change[],
    body: Body,
    after?: JournalName
  ): Promise<ReadJournal> {
    const data = sealJournal(vault.keys.journalKey, body.inline, { changes, packs: body.packs }, outer.random)
    if (data.length > MAX_JOURNAL_BYTES) throw new WeftError('too-large', 'This write is too large for one journal.')
    // What cannot be replayed must not be stored.
    const journal = openJournal(vault.keys.journalKey, data)
    const controller = childController(outer.signal)
    const context = { ...outer, signal: controller.signal }
    try {
      const { object, entry } = await this.#store(context, vault, data, body.inlineBytes > 0, after)
      // A copy names packs that may be spread wider than its journal.
      const older = packLocatorsOf(journal).flatMap(locator => vault.packs.get(locator) ?? [])
      const quorum = older.reduce((most, pack) => Math.max(most, quorumOf(context, pack)), 0)
      await condemnedAmong(context, vault, journal, holdersOf(entry.manifest), quorum)
        .then(condemned => condemned.length > 0 && Promise.reject(new PackCheckFailed('pack-gone')))
        .catch(async (error: unknown) => {
          await deleteVaultObject(context, object).catch(ignore)
          throw error
        })
      context.vaults.journals.set(object.locator, journal)
      context.vaults.packs.remember(object, data)
      return { ...journal, object }
    } finally {
      controller.abort()
    }
  }

  /** A survey that is out of date gets one more try with a fresh one. */
  async #store(
    context: VaultContext,
    vault: Vault,
    content: Uint8Array,
    hasData: boolean,
    after?: JournalName
  ): ReturnType<typeof storeVaultObject<ReadJournal['object']['note']>> {
    const known = performance.now() - (this.#placed?.at ?? -Infinity) < PLACEMENT_MS ? this.#placed : undefined
    const { placement } = (this.#placed = known ?? {
      placement: await placeInSwarm(context, vault),
      at: performance.now()
    })
    const highest = Math.max(this.#sequence, after?.sequence ?? 0, (vault.versions.at(-1)?.note.sequence ?? 0) + 1)
    const sequence = (this.#sequence = nextSequence(context, highest))
    const note = { v: 1, id: vault.id, kind: 'journal', stream: this.#stream, sequence, after } as const
    try {
      const chosen = forJournal(hasData ? withReserve(placement) : placement, content.length)
      return await storeVaultObject(context, chosen, { note, size: content.length, content })
    } catch (error) {
      this.#placed = undefined
      if (known === undefined || context.signal.aborted) throw error
      return await this.#store(context, vault, content, hasData, after)
    }
  }
}

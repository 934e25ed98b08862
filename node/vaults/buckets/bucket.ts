import { setImmediate } from 'node:timers/promises'
import { WeftError } from '../../../protocols/errors.ts'
import { quoted } from '../../../protocols/format/names.ts'
import type { Change } from '../../../protocols/vault/journal.ts'
import { ignore } from '../../base/environment.ts'
import { KeyedLock } from '../../base/keyed-lock.ts'
import { atMost, Bell } from '../../base/waiting.ts'
import { backlogOf } from '../state/backlog.ts'
import type { VaultContext } from '../state/context.ts'
import { currentVault } from '../state/current.ts'
import { type Vault, vaultWithId } from '../state/vault.ts'
import { requireWriter } from '../write/settings.ts'
import { Body } from './body.ts'
import { JournalWriter } from './journal-writer.ts'
import { foldersOf, View } from './view.ts'

/** How old the last word of the swarm may be, before it is asked in the background, and before a request waits for it. */
const STALE_MS = 10_000
const TOO_STALE_MS = 60_000
const MAX_WAITING = 1024
const BATCH = { keys: 2000, inlineBytes: 16 * 1024 * 1024, spans: 20_000 }
/** Beyond these, writes are refused until a fold has succeeded. */
const MAX_UNFOLDED = { journals: 10_000, keys: 200_000 }
const LONGEST_LINGER_MS = 25

export interface Write {
  /**
   * What it reads or changes. Writes that share one never share a journal, so each is judged on what is durable.
   * Nor do two bodies, if the key of one is a folder of the other's.
   */
  keys: string[]
  /** The bytes for its `put` or `part`. */
  body?: Body
  /** Called at the moment of commit. It refuses by throwing. */
  prepare: (view: View) => Change[] | Promise<Change[]>
}

type Waiting = Write & PromiseWithResolvers<void>

/** A vault as S3 sees it: writes that wait together go into one journal, and reads see every one that is acknowledged. */
export class Bucket {
  vault: Vault
  readonly #context: VaultContext
  readonly #journals: JournalWriter
  readonly #onWritten: (view: View) => void
  readonly #lock = new KeyedLock()
  readonly #arrival = new Bell()
  #waiting: Waiting[] = []
  #isDraining = false
  #current?: { view: View; revision: number }
  #askedAt = performance.now()
  #asking?: Promise<void>

  /** `vault` is fresh from the swarm. `context` outlives any request. */
  constructor(context: VaultContext, vault: Vault, onWritten: (view: View) => void) {
    this.vault = vault
    this.#context = context
    this.#journals = new JournalWriter(context)
    this.#onWritten = onWritten
  }

  async view(): Promise<View> {
    const age = performance.now() - this.#askedAt
    if (age > STALE_MS) this.#asking ??= this.#askSwarm().finally(() => (this.#asking = undefined))
    if (age > TOO_STALE_MS) await this.#asking
    return this.#ifCurrent() ?? (await this.whileStill(async view => view))
  }

  /** Runs `work` with no write being committed. */
  async whileStill<T>(work: (view: View) => Promise<T>): Promise<T> {
    return await this.#lock.run('', async () => await work(this.#ifCurrent() ?? (await this.#load())))
  }

  requireWriter(): void {
    requireWriter(this.#context, this.vault)
    if (this.#context.network.ownCopy.isRunning)
      throw new WeftError('not-writer', 'A copy of this repo is running elsewhere. Stop one of the two.')
  }

  /** Resolves once the write is durable in the swarm. */
  async commit(write: Write): Promise<void> {
    if (this.#waiting.length >= MAX_WAITING) throw new WeftError('busy', 'Too many writes are waiting.')
    const waiting = { ...write, ...Promise.withResolvers<void>() }
    this.#waiting.push(waiting)
    this.#arrival.ring()
    if (!this.#isDraining) void this.#drain()
    await waiting.promise
  }

  #ifCurrent(): View | undefined {
    return this.#current?.revision === this.#context.vaults.revisionOf(this.vault.id) ? this.#current.view : undefined
  }

  async #load(): Promise<View> {
    const context = this.#context
    const { id, name } = this.vault
    const revision = context.vaults.revisionOf(id)
    const vault = await vaultWithId(context, id)
    if (vault.name !== name.split('~')[0])
      throw new WeftError('no-such-vault', `The vault ${quoted(name)} has been removed or renamed.`)
    this.vault = { ...vault, name }
    const view = await View.of(context, await backlogOf(context, this.vault))
    this.#current = { view, revision }
    return view
  }

  /** Another of my peers may have written the vault, taken it, or removed it. */
  async #askSwarm(): Promise<void> {
    const context = this.#context
    const { id } = this.vault
    await currentVault(context, this.vault).catch(ignore)
    const { settings, versions, journals } = await vaultWithId(context, id)
    const isKnown =
      settings.sequence === this.vault.settings.sequence &&
      versions.at(-1)?.locator === this.vault.versions.at(-1)?.locator
    const seen = new Set(this.vault.journals.map(object => object.locator))
    if (!isKnown || journals.some(object => !seen.has(object.locator))) context.vaults.noteChange(id)
    this.#askedAt = performance.now()
  }

  async #drain(): Promise<void> {
    this.#isDraining = true
    // Bodies that shared a pack arrive in the same turn.
    await setImmediate()
    for (let [expected, lingerMs] = [0, 0]; ;) {
      // The clients that were just answered are about to write again, and one journal for all is cheaper than two.
      const until = performance.now() + lingerMs
      while (this.#waiting.length < expected && performance.now() < until)
        await atMost(until - performance.now(), this.#arrival.next())
      const batch = this.#takeBatch()
      if (batch.length === 0) break
      const began = performance.now()
      await this.whileStill(view => this.#write(view, batch)).then(
        () => batch.forEach(write => write.resolve()),
        (error: unknown) => batch.forEach(write => write.reject(error))
      )
      expected = batch.length + this.#waiting.length
      lingerMs = Math.min(LONGEST_LINGER_MS, performance.now() - began)
    }
    this.#isDraining = false
  }

  #takeBatch(): Waiting[] {
    const batch: Waiting[] = []
    const keys = new Set<string>()
    const folders = new Set<string>()
    const sum = { inlineBytes: 0, spans: 0 }
    this.#waiting = this.#waiting.filter(write => {
      const inlineBytes = sum.inlineBytes + (write.body?.inlineBytes ?? 0)
      const spans = sum.spans + (write.body?.spans.length ?? 0)
      const isFull =
        keys.size + write.keys.length > BATCH.keys || inlineBytes > BATCH.inlineBytes || spans > BATCH.spans
      if (batch.length > 0 && isFull) return true
      const above = write.body === undefined ? [] : write.keys.flatMap(foldersOf)
      if (write.keys.some(key => keys.has(key) || folders.has(key)) || above.some(folder => keys.has(folder)))
        return true
      for (const folder of above) folders.add(folder)
      for (const key of write.keys) keys.add(key)
      Object.assign(sum, { inlineBytes, spans })
      batch.push(write)
      return false
    })
    return batch
  }

  async #write(view: View, batch: readonly Waiting[]): Promise<void> {
    this.requireWriter()
    if (view.unfolded.journals >= MAX_UNFOLDED.journals || view.edits.size >= MAX_UNFOLDED.keys)
      throw new WeftError('busy', 'Earlier writes have yet to be made into a version.')
    const body = new Body()
    const changes: Change[] = []
    for (const write of batch) {
      try {
        for (const change of await write.prepare(view))
          changes.push(
            'spans' in change && write.body !== undefined ? { ...change, spans: body.absorb(write.body) } : change
          )
      } catch (error) {
        write.reject(error)
      }
    }
    if (changes.length === 0) return
    const journal = await this.#journals.write(this.#context, this.vault, changes, body, view.last)
    view.apply(journal)
    this.vault.journals.push(journal.object)
    this.#onWritten(view)
  }
}

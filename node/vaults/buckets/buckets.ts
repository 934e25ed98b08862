import { messageOf, WeftError } from '../../../protocols/errors.ts'
import { quoted } from '../../../protocols/format/names.ts'
import { ignore } from '../../base/environment.ts'
import { Chore } from '../../base/chore.ts'
import { MINUTE_MS } from '../../base/units.ts'
import { requireSomeoneAsked } from '../../objects/catalogue/list.ts'
import { endVault } from '../prune/remove.ts'
import { sweep } from '../prune/sweep.ts'
import type { VaultContext } from '../state/context.ts'
import { currentVault, currentVaults, findVault, requireVault } from '../state/current.ts'
import { afresh, isBucket, knownVaults, type Vault, vaultWithId, withVault } from '../state/vault.ts'
import { checkVaultName, isWriter, withSettings } from '../write/settings.ts'
import { Bucket } from './bucket.ts'
import { foldIfBehind } from './fold.ts'
import { placeInSwarm } from './placement.ts'
import { SharedPacks } from './shared-packs.ts'
import { dropSpent, foldDue, thinBucket } from './maintain.ts'
import type { View } from './view.ts'

const OPEN_BUCKETS = 64
const EVERY_MS = 10 * MINUTE_MS
const RETRY_MS = 30_000
/** A bucket is folded after a rest of this long, and without one when any of the others is reached. */
const REST_MS = 2000
const FOLD_AT = { ms: MINUTE_MS, journals: 1000, keys: 20_000, bytes: 64 * 1024 * 1024 }
/** Spent journals wait for a rest, unless there are more than this. */
const MOST_SPENT = 2000

/** This member's vaults as S3 sees them, and the upkeep of those that it has written. */
export class Buckets {
  readonly chore: Chore
  readonly sharedPacks: SharedPacks
  readonly #context: VaultContext
  /** By name, least recently used first. A bucket in use is never dropped: two of one vault would not see each other. */
  readonly #open = new Map<string, { bucket: Promise<Bucket>; users: number }>()
  /** By vault ID: when the oldest write that is not folded was made, and the newest. */
  readonly #written = new Map<string, { first: number; last: number; isFull: boolean }>()
  readonly #maintainedAt = new Map<string, number>()
  readonly #repackedAt = new Map<string, number>()
  readonly #problems = new Map<string, string>()

  /** `context` outlives any request. */
  constructor(context: VaultContext) {
    this.#context = context
    this.sharedPacks = new SharedPacks(context)
    this.chore = new Chore(
      'buckets',
      () => EVERY_MS,
      context.log,
      signal => this.#maintainAll({ ...context, signal })
    )
  }

  problems(): string[] {
    return [...this.#problems.values()]
  }

  async list(context: VaultContext): Promise<Vault[]> {
    const vaults = await currentVaults(context)
    if (vaults.length === 0) requireSomeoneAsked(context)
    return vaults
  }

  /** Does nothing if it exists. */
  async create(context: VaultContext, name: string): Promise<void> {
    checkVaultName(name)
    // Clients make sure of a bucket each time they start.
    if (this.#open.has(name) && (await this.use(name, async () => true).catch(() => false))) return
    await context.vaults.exclusively(`named ${name}`, name, async () => {
      if ((await findVault(context, name)) !== undefined) return
      const vault = await afresh(context, { id: context.keys.newVaultId(context.random), name })
      await placeInSwarm(context, vault)
      await withSettings(context, vault, {})
    })
  }

  /** Runs `work` on a bucket, with a view that is current. */
  async use<T>(name: string, work: (bucket: Bucket, view: View) => Promise<T>): Promise<T> {
    const known = this.#open.get(name)
    const open = known ?? { bucket: this.#find(name), users: 0 }
    this.#open.delete(name)
    this.#open.set(name, open)
    open.users++
    try {
      const view = await open.bucket
        .then(bucket => bucket.view())
        .catch(async (error: unknown) => {
          const isGone = error instanceof WeftError && error.code === 'no-such-vault'
          const wasFound = await open.bucket.then(Boolean, () => false)
          if ((isGone || !wasFound) && this.#open.get(name) === open) this.#open.delete(name)
          if (!isGone || known === undefined) throw error
        })
      // The name may have gone to a new vault.
      return view === undefined ? await this.use(name, work) : await work(await open.bucket, view)
    } finally {
      open.users--
      for (const [each, { users }] of this.#open)
        if (this.#open.size > OPEN_BUCKETS && users === 0) this.#open.delete(each)
    }
  }

  /** Keeps sweeps off the packs that `work` stores, until a journal names them. */
  async writing<T>({ vault }: Bucket, work: () => Promise<T>): Promise<T> {
    const { vaults, now } = this.#context
    const write = { vault: vault.id, since: Math.floor(now()) }
    vaults.writing.add(write)
    try {
      return await work()
    } catch (error) {
      this.#maintainedAt.delete(vault.id)
      throw error
    } finally {
      vaults.writing.delete(write)
    }
  }

  /** Removes the vault with its history, unless `check` throws. Its space comes back in the background. */
  async remove(bucket: Bucket, check: (view: View, vault: Vault) => Promise<void>): Promise<void> {
    const context = this.#context
    const { id, name } = bucket.vault
    await withVault(context, bucket.vault, () =>
      bucket.whileStill(async view => {
        bucket.requireWriter()
        const vault = await afresh(context, { id, name })
        await check(view, vault)
        // Were this cut short, an older version must not be what is left.
        await endVault(context, await foldIfBehind(context, vault)).finally(() => context.vaults.noteChange(id))
      })
    )
    this.chore.soon()
  }

  async #find(name: string): Promise<Bucket> {
    const vault = await requireVault(this.#context, name)
    if (vault.name !== name) throw new WeftError('no-such-vault', `You have no vault ${quoted(name)}.`)
    return new Bucket(this.#context, vault, view => this.#noteWrite(vault.id, view))
  }

  #noteWrite(id: string, { unfolded, edits }: View): void {
    const now = performance.now()
    const first = this.#written.get(id)?.first ?? now
    const isFull =
      unfolded.journals >= FOLD_AT.journals || unfolded.bytes >= FOLD_AT.bytes || edits.size >= FOLD_AT.keys
    this.#written.set(id, { first, last: now, isFull })
    this.chore.soon(isFull ? 0 : REST_MS)
  }

  #isOverdue(id: string): boolean {
    const written = this.#written.get(id)
    return written !== undefined && (written.isFull || performance.now() - written.first >= FOLD_AT.ms)
  }

  #isResting(id: string): boolean {
    if ([...this.#context.vaults.writing].some(({ vault }) => vault === id)) return false
    return performance.now() - (this.#written.get(id)?.last ?? -Infinity) >= REST_MS
  }

  async #maintainAll(context: VaultContext): Promise<void> {
    const since = (times: Map<string, number>, id: string): number =>
      Math.abs(context.now() - (times.get(id) ?? -Infinity))
    const vaults = await knownVaults(context)
    for (const id of this.#problems.keys())
      if (!vaults.some(vault => vault.id === id && isBucket(vault))) this.#problems.delete(id)
    for (const vault of vaults) {
      const { id, name } = vault
      if (name === '' && (await context.vaults.sweeps.get(id)) !== undefined && !context.vaults.isBusy(id))
        await withVault(context, vault, () => sweep(context, id)).catch(ignore)
      if (!isBucket(vault) || !isWriter(context, vault)) continue
      const written = this.#written.get(id)
      if (written === undefined && since(this.#maintainedAt, id) < EVERY_MS / 2) continue
      if (context.vaults.isBusy(id) || !(this.#isResting(id) || this.#isOverdue(id))) {
        this.chore.soon(REST_MS / 2)
        continue
      }
      try {
        this.#written.delete(id)
        this.#maintainedAt.delete(id)
        await this.#maintain(context, id, since(this.#repackedAt, id) >= MINUTE_MS)
        this.#problems.delete(id)
      } catch (error) {
        context.signal.throwIfAborted()
        this.#problems.set(
          id,
          `The upkeep of the bucket ${quoted(name)} must wait. ${messageOf(error).replaceAll('\n', ' ')}`
        )
        this.chore.soon(RETRY_MS)
      }
    }
  }

  async #maintain(context: VaultContext, id: string, mayRepack: boolean): Promise<void> {
    await currentVault(context, { id, name: '' })
    const vault = await vaultWithId(context, id)
    if (vault.name === '' || !isWriter(context, vault)) return
    const isolation = context.network.isolation()
    if (isolation !== undefined) throw isolation
    // A full quota may keep a fold from being stored, and thinning is what makes room.
    const folding = foldDue(context, vault, false)
    await folding.catch(ignore)
    const left = await dropSpent(context, vault, spent => !this.#isResting(id) && spent <= MOST_SPENT)
    await thinBucket(context, vault)
    await folding
    if (mayRepack && (await foldDue(context, vault, true))) {
      this.#repackedAt.set(id, context.now())
      await thinBucket(context, vault)
    }
    if (left === 0) this.#maintainedAt.set(id, context.now())
  }
}

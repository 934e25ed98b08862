// Makes a version of a vault's journals. Any of the owner's peers may: what folds more gets the higher sequence.
import { WeftError } from '../../../protocols/errors.ts'
import { toHex } from '../../../protocols/format/bytes.ts'
import { comparePaths } from '../../../protocols/format/entry.ts'
import type { VersionNote } from '../../../protocols/format/vault-note.ts'
import { sealFoldState, withFolded } from '../../../protocols/vault/fold-state.ts'
import { tagOf } from '../../../protocols/vault/history.ts'
import { INLINE, objectFacts } from '../../../protocols/vault/journal.ts'
import { type Edit, patchTree } from '../../../protocols/vault/tree-patch.ts'
import type { TreeReader } from '../../../protocols/vault/tree-reader.ts'
import type { TreeWriter } from '../../../protocols/vault/tree-writer.ts'
import { type ChunkRef, sizeOfPage, type TreeEntry } from '../../../protocols/vault/tree.ts'
import type { PackRow, Version } from '../../../protocols/vault/version.ts'
import { ignore } from '../../base/environment.ts'
import { childController } from '../../base/waiting.ts'
import { VersionReader } from '../read/version-reader.ts'
import { type Backlog, backlogOf } from '../state/backlog.ts'
import { revivePacks } from '../state/binned-packs.ts'
import { withCache } from '../state/cache.ts'
import type { VaultContext } from '../state/context.ts'
import {
  afresh,
  locatorOfPack,
  newestVersion,
  packLocatorsOf,
  readVersion,
  type Vault,
  withVault
} from '../state/vault.ts'
import { noteAcknowledged } from '../write/base.ts'
import { VersionBuilder } from '../write/version-builder.ts'
import { updateLink } from '../write/link.ts'
import { Repacker } from '../write/repack.ts'
import { filledWith, storeVersion, type NewVersion } from '../write/store-version.ts'
import { readSealed } from './body.ts'
import { keptForWindow, windowFor } from './history.ts'
import { placeInSwarm } from './placement.ts'
import { type Item, View } from './view.ts'

export const REPACK_BYTES = 1024 * 1024 * 1024

async function hasAll(tree: TreeReader, objects: readonly TreeEntry[]): Promise<boolean> {
  for (const { path, mtimeMs, metadata } of objects) {
    const there = await tree.find(path)
    if (there?.mtimeMs !== mtimeMs || etagIn(there.metadata) !== etagIn(metadata)) return false
  }
  return true
}

function etagIn(metadata: TreeEntry['metadata']): string | undefined {
  return objectFacts.safeParse(metadata?.s3).data?.etag
}

/** One try at a fold. */
class Fold {
  readonly #builder: VersionBuilder
  readonly #backlog: Backlog
  readonly #view: View
  /** The builder's number for each pack, by locator. */
  readonly #numbers = new Map<string, number>()
  #files: number
  /** What it overwrites or deletes of the version before. */
  readonly #replaced: TreeEntry[] = []
  /** Whether it only adds what was deleted before any fold, so that some version has that. It folds no journal. */
  readonly #isInterim: boolean
  /** Whether the version before has something that is deleted now, and that no kept version has. */
  #needsParent = false

  constructor(builder: VersionBuilder, backlog: Backlog, view: View, isInterim: boolean) {
    this.#isInterim = isInterim
    this.#builder = builder
    this.#backlog = backlog
    this.#view = view
    this.#files = backlog.newest?.object.note.files ?? 0
    builder.nextNumber([...view.base.packs.keys()].reduce((most, number) => Math.max(most, number), 0))
    for (const [number, row] of view.base.packs) this.#numberOf(row, number)
  }

  /** `leaving` has the locators of packs to move out of. */
  async store(leaving: ReadonlySet<string>): Promise<void> {
    const builder = this.#builder
    const { context, vault } = builder
    const edits = await this.#edits()
    const { fill, repacker } = leaving.size === 0 ? this.#patched(edits) : this.#rewritten(edits, leaving)
    const { object, version } = await storeVersion(builder, {
      name: vault.settings.name,
      note: stored => this.#noteOf(stored),
      loose: true,
      folded: this.#isInterim ? this.#backlog.version?.folded : this.#foldState(),
      repacker,
      fill: async tree => {
        const top = await fill(tree)
        this.#needsParent = await this.#deletesUnkept()
        return top
      },
      // Unlike a backup, a bucket has no files to store again, so a lost pack does not stop it.
      check: stored => revivePacks(context, packLocatorsOf(stored))
    })
    await noteAcknowledged(builder, object, version, new Set())
    if (!this.#isInterim) await updateLink(context, vault, object)
  }

  async #deletesUnkept(): Promise<boolean> {
    const { context, vault } = this.#builder
    const deleted = this.#replaced.filter(({ path }) => this.#view.deleted.has(path))
    const kept = keptForWindow(vault.versions)
    if (deleted.length === 0 || kept === undefined) return deleted.length > 0
    try {
      const { tree } = new VersionReader(context, await readVersion(context, kept))
      return !(await hasAll(tree, deleted))
    } catch {
      return true
    }
  }

  #numberOf(row: PackRow, wanted?: number): number {
    const locator = locatorOfPack(row)
    const number = wanted ?? this.#numbers.get(locator) ?? this.#builder.nextNumber()
    this.#numbers.set(locator, number)
    this.#builder.named.set(number, row)
    return number
  }

  /** Chunks move out of journals, so that no version needs one. */
  async #placed(item: Item, ref: ChunkRef): Promise<ChunkRef> {
    const builder = this.#builder
    const row = ref.pack === INLINE ? undefined : item.packs.get(ref.pack)
    if (row !== undefined) return { ...ref, pack: this.#numberOf(row) }
    return (
      builder.refOf(ref.key) ?? (await builder.addSealed('data', ref.key, await readSealed(builder.context, item, ref)))
    )
  }

  async #edits(): Promise<Edit[]> {
    const edits: Edit[] = []
    for (const path of this.#view.editedKeys) {
      const item = (this.#isInterim ? this.#view.deleted : this.#view.edits).get(path)
      if (!item) {
        if (!this.#isInterim) edits.push({ path })
        continue
      }
      const spans = []
      for (const { size, ref } of item.spans) spans.push({ size, ref: ref && (await this.#placed(item, ref)) })
      edits.push({ path, entry: { ...item, spans } })
      this.#files++
    }
    return edits
  }

  #noteReplaced(entry: TreeEntry): void {
    this.#replaced.push(entry)
    if (entry.type === 'file') this.#files--
  }

  #patched(edits: readonly Edit[]): Pick<NewVersion<unknown>, 'fill' | 'repacker'> {
    const { base, readPage } = this.#view
    const fill = (tree: TreeWriter): Promise<TreeEntry> =>
      patchTree(tree, base, readPage, edits, entry => this.#noteReplaced(entry)).then(() => base.top)
    return { fill, repacker: new Repacker(this.#builder) }
  }

  /** Only a pass over the whole tree finds all that lies in a pack. */
  #rewritten(edits: readonly Edit[], leaving: ReadonlySet<string>): Pick<NewVersion<unknown>, 'fill' | 'repacker'> {
    const [builder, view] = [this.#builder, this.#view]
    const { tree, chunks } = new VersionReader(
      builder.context,
      { ...view.base, packs: builder.named },
      {},
      read => ref => {
        builder.index.set(ref.key, ref)
        return read(ref)
      }
    )
    const noteReplaced = (entry: TreeEntry): void => this.#noteReplaced(entry)
    const edited = new Set(edits.map(({ path }) => path))
    async function* entries(): AsyncGenerator<TreeEntry> {
      let next = 0
      yield view.base.top
      for await (const entry of tree.withPrefix('')) {
        for (; next < edits.length && comparePaths(edits[next].path, entry.path) < 0; next++)
          yield* [edits[next].entry].filter(each => each !== undefined)
        if (edited.has(entry.path)) noteReplaced(entry)
        else yield await tree.withAllSpans(entry)
      }
      yield* edits.slice(next).flatMap(({ entry }) => entry ?? [])
    }
    const numbers = [...leaving].flatMap(locator => this.#numbers.get(locator) ?? [])
    return filledWith(builder, entries(), new Repacker(builder, chunks, numbers, 2 * REPACK_BYTES))
  }

  #foldState(): Uint8Array {
    const { context, vault } = this.#builder
    const { foldState, unfolded, dead } = this.#backlog
    const uploads = this.#view.openUploads(context.now())
    const pinned = new Set(uploads.flatMap(upload => [upload, ...upload.parts.values()]).map(({ journal }) => journal))
    const folded = withFolded(foldState, [...dead, ...unfolded.map(({ object }) => object.note)])
    const open = { uploads: uploads.map(({ upload }) => upload), pinned: [...pinned] }
    return sealFoldState(vault.keys.foldKey, { ...folded, ...open }, context.random)
  }

  #noteOf({ root }: Version): VersionNote {
    const { context, vault } = this.#builder
    const parent = this.#backlog.newest?.object
    const before = parent?.note
    const { at: now, undated } = context.vaults.clock.dateAfter(before?.at)
    const writtenAt = Math.floor(this.#backlog.unfolded.at(-1)?.object.storedAt ?? before?.at ?? now)
    const droppedAt = before?.droppedAt ?? 0
    const isNewWindow = this.#replaced.length > 0 && Math.abs(now - droppedAt) >= windowFor(context.config().s3History)
    return {
      v: 1,
      id: vault.id,
      kind: 'version',
      sequence: Math.max((before?.sequence ?? 0) + 1, this.#isInterim ? 0 : (this.#view.last?.sequence ?? 0)),
      at: Math.min(now, Math.max(before?.at ?? 0, writtenAt)),
      undated,
      parents: parent === undefined ? [] : [tagOf(parent)],
      machine: context.me.peer,
      size: sizeOfPage(root),
      files: this.#files,
      digest: toHex(context.random(16)),
      // History counts from now, since a peer may have been off for long before it folds.
      droppedAt: isNewWindow || this.#needsParent ? now + Number(now === droppedAt) : droppedAt
    }
  }
}

async function storeFold(
  outer: VaultContext,
  vault: Vault,
  backlog: Backlog,
  leaving: ReadonlySet<string>,
  isInterim: boolean
): Promise<void> {
  await withCache(outer, vault.id, async cache => {
    const controller = childController(outer.signal)
    const context = { ...outer, signal: controller.signal }
    const builder = new VersionBuilder(context, vault, cache, ignore)
    try {
      await new Fold(builder, backlog, await View.of(context, backlog), isInterim).store(leaving)
    } finally {
      await builder.abandon()
      controller.abort()
    }
  })
}

/** `sparse` has the locators of packs to move out of. The caller has the vault's lock. */
export async function fold(
  context: VaultContext,
  vault: Vault,
  backlog: Backlog,
  sparse: readonly string[] = []
): Promise<void> {
  await placeInSwarm(context, vault)
  const { deleted, tree } = await View.of(context, backlog)
  const shortLived = [...deleted.values()].filter(item => item !== null)
  if (context.config().s3History === 0 || (await hasAll(tree, shortLived)))
    return await storeFold(context, vault, backlog, new Set(sparse), false)

  // Deleting must go on working when the quota is full.
  await storeFold(context, vault, backlog, new Set(), true).catch((error: unknown) => {
    if (!(error instanceof WeftError && error.code === 'no-space')) throw error
  })
  const after = await afresh(context, vault)
  const newest = await newestVersion(context, after)
  const version = newest && (await readVersion(context, newest.object))
  await storeFold(context, after, { ...backlog, newest, version }, new Set(sparse), false)
}

/** Returns the vault, with all that has been written over S3 in its newest version. The caller has the vault's lock. */
export async function foldIfBehind(context: VaultContext, vault: Vault, acceptLoss: boolean = false): Promise<Vault> {
  if (vault.journals.length === 0) return vault
  const backlog = await backlogOf(context, vault, acceptLoss)
  if (backlog.unfolded.length === 0 && !(acceptLoss && backlog.dead.length > 0)) return vault
  await fold(context, vault, backlog)
  return await afresh(context, vault)
}

/** The same, for a reader. It takes the lock only if there is something to fold. */
export async function caughtUp(context: VaultContext, vault: Vault): Promise<Vault> {
  if (vault.journals.length === 0 || (await backlogOf(context, vault)).unfolded.length === 0) return vault
  return await withVault(context, vault, locked => foldIfBehind(context, locked))
}

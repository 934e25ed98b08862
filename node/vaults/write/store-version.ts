import { WeftError } from '../../../protocols/errors.ts'
import { toHex } from '../../../protocols/format/bytes.ts'
import { holdersOf } from '../../../protocols/format/manifest.ts'
import type { VaultNote } from '../../../protocols/format/vault-note.ts'
import { sealChunk } from '../../../protocols/vault/chunk.ts'
import { factsOf, mergeHistories, type History } from '../../../protocols/vault/history.ts'
import { TreeWriter } from '../../../protocols/vault/tree-writer.ts'
import type { ChunkRef, TreeEntry } from '../../../protocols/vault/tree.ts'
import { encodeVersion, MAX_PACKS, type PackRow, type Version } from '../../../protocols/vault/version.ts'
import { ignore } from '../../base/environment.ts'
import { placementWarnings } from '../../objects/write/redundancy.ts'
import { quorumOf } from '../state/marks.ts'
import type { VaultObject } from '../state/vault-objects.ts'
import { packLocatorsOf } from '../state/vault.ts'
import { soundPacks } from './base.ts'
import { commit } from './commit.ts'
import type { VersionBuilder } from './version-builder.ts'
import type { Repacker } from './repack.ts'
import { deleteVaultObject, storeVaultObject } from './store-vault-object.ts'

/** A version was stored, and its ID must not be given out. */
export class PackCheckFailed extends WeftError {
  readonly why: 'pack-gone' | 'unheard'

  constructor(why: PackCheckFailed['why']) {
    const cause =
      why === 'pack-gone' ? 'data that it needs has been pruned or lost meanwhile' : 'too few members answered'
    super('holder-failed', `The new version could not be confirmed: ${cause}.\nTry again.`)
    this.why = why
  }
}

export interface NewVersion<Note> {
  name: string
  /** It is asked for once the tree is written. */
  note: (version: Version) => Note
  /** Gives the writer all that lies beneath the top entry, and returns that. */
  fill: (tree: TreeWriter) => Promise<TreeEntry>
  loose: boolean
  /** See `Version`. A vault's next version must carry it on. */
  folded?: Uint8Array
  repacker: Repacker
  /** In place of `checkPacks`. */
  check?: (witnesses: readonly string[], version: Version) => Promise<void>
  /** What the history gains together with a version. */
  alongside?: (history: History) => Partial<History>
}

/** The top entry comes first. Each lists its chunks one by one. */
export function filledWith(
  { context }: VersionBuilder,
  entries: AsyncIterable<TreeEntry>,
  repacker: Repacker
): Pick<NewVersion<unknown>, 'fill' | 'repacker'> {
  async function fill(tree: TreeWriter): Promise<TreeEntry> {
    let top: TreeEntry | undefined
    for await (const each of entries) {
      context.signal.throwIfAborted()
      const entry = await repacker.moved(each)
      if (top === undefined) top = await tree.withPagedSpans(entry)
      else await tree.add(entry)
    }
    if (top === undefined) throw new RangeError('a version has a top entry')
    return top
  }
  return { fill, repacker }
}

export interface StoredVersion<Note extends VaultNote> {
  object: VaultObject<Note>
  version: Version
  /** The keys of its pages. */
  pages: Set<string>
  warnings: string[]
}

function packOf({ packs }: VersionBuilder, number: number): VaultObject {
  const pack = packs.get(number)
  if (pack === undefined) throw new PackCheckFailed('pack-gone')
  return pack
}

async function writeTree(
  builder: VersionBuilder,
  { fill, loose, folded, repacker }: NewVersion<unknown>,
  pages: Set<string>
): Promise<Version> {
  const { context, vault, cache, writers } = builder
  async function storePage(plain: Uint8Array): Promise<ChunkRef> {
    const key = vault.keys.chunkKey(plain)
    const known = builder.refOf(key)
    pages.add(toHex(key))
    if (known !== undefined && !repacker.claims(known)) return known
    await cache.put('pages', key, plain)
    return await builder.addSealed('pages', key, await sealChunk(key, plain, context.random))
  }

  const tree = new TreeWriter(storePage, vault.keys.pageSalt)
  const top = await fill(tree)
  const root = await tree.finish()
  // Neither may be left running when the other fails.
  const closing = [writers.data.close(), writers.pages.close()]
  await Promise.allSettled(closing)
  await Promise.all(closing)

  if (tree.usage.size > MAX_PACKS)
    throw new WeftError('too-large', `A version has at most ${MAX_PACKS} packs. Split the folder over several vaults.`)
  const rows = [...tree.usage].map(([number, usedBytes]): [number, PackRow] => {
    const { id, size, segmentBytes } = builder.named.get(number) ?? packOf(builder, number)
    return [number, { id, size, segmentBytes, usedBytes }]
  })
  return { top, root, loose, folded, packs: new Map(rows) }
}

/**
 * The writer's half of what state/marks.ts describes. It comes after the version is stored, and before its ID is given out.
 * `witnesses` are the peers that hold it, or have a head that names it.
 */
export async function checkPacks(
  builder: VersionBuilder,
  version: Version,
  witnesses: readonly string[]
): Promise<void> {
  const packs = [...version.packs.keys()].map(number => packOf(builder, number))
  const { sound, heard } = await soundPacks(builder.context, builder.vault, packs)
  const witnessesHeard = heard.filter(peer => witnesses.includes(peer)).length
  if (sound.length < packs.length) throw new PackCheckFailed('pack-gone')
  if (packs.some(pack => quorumOf(builder.context, pack) > witnessesHeard)) throw new PackCheckFailed('unheard')
}

/** Resolves once the version and all its packs are on their holders' disks, and no pruner can take any of them. */
export async function storeVersion<Note extends VaultNote>(
  builder: VersionBuilder,
  wanted: NewVersion<Note>
): Promise<StoredVersion<Note>> {
  const { context } = builder
  const pages = new Set<string>()
  const version = await writeTree(builder, wanted, pages)
  const content = encodeVersion(version)
  const { object, entry } = await storeVaultObject(context, await builder.place(content.length), {
    name: wanted.name,
    note: wanted.note(version),
    size: content.length,
    content
  })
  context.vaults.versions.set(object.locator, version)
  await context.vaults.packLists.set(object.locator, packLocatorsOf(version))
  const note: VaultNote = object.note
  try {
    const named = (history: History): History =>
      mergeHistories([note.kind === 'version' ? factsOf({ ...object, note }) : {}, wanted.alongside?.(history) ?? {}])
    const informed = note.kind === 'version' ? await commit(context, builder.vault, named) : []
    const witnesses = [...holdersOf(entry.manifest), ...informed]
    await (wanted.check?.(witnesses, version) ?? checkPacks(builder, version, witnesses))
  } catch (error) {
    // Another of my peers may be relying on a version by now, so one that can be read stays, as after a crash.
    const isUseless = object.note.kind === 'share' || (error instanceof PackCheckFailed && error.why === 'pack-gone')
    if (isUseless) await deleteVaultObject({ ...context, signal: context.cleanUpSignal }, object).catch(ignore)
    throw error
  }
  builder.countStored(object)
  return { object, version, pages, warnings: placementWarnings(context, entry) }
}

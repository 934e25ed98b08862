import pMap from 'p-map'
import { systemCode, WeftError } from '../../../protocols/errors.ts'
import { asBuffer } from '../../../protocols/format/bytes.ts'
import type { ObjectKey } from '../../../protocols/format/header.ts'
import { Layout } from '../../../protocols/format/layout.ts'
import { encodeManifest, mergeManifests, parseManifest, type Manifest } from '../../../protocols/format/manifest.ts'
import type { Signed } from '../../../protocols/format/signed.ts'
import { shareIdOf, type SlotRecord } from '../../../protocols/format/slot-record.ts'
import { ignore, type Environment } from '../../base/environment.ts'
import { KeyedLock } from '../../base/keyed-lock.ts'
import { plural } from '../../base/units.ts'
import type { Disk } from '../../repo/disk.ts'
import { syncFolder, writeSynced } from '../../repo/durable.ts'
import { FolderHealth, mayBeTheDisk } from './folder-health.ts'
import { readTrailer, ShareReader, type ReadableFile, type Trailer } from './share-file.ts'
import { ShareIndex, type ManifestFile } from './share-index.ts'
import { endingOf, MANIFEST_ENDING, parseEnding } from './share-names.ts'
import { SharePaths, type FileLocation } from './share-paths.ts'
import {
  type BinnedShare,
  type Binning,
  type Share,
  type ShareInfo,
  type ShareStore,
  type Upload,
  type Usage
} from './share-store.ts'
import { ShareWriter } from './share-writer.ts'

interface OpenShare {
  file: ReadableFile
  trailer: Trailer
  layout: Layout
  close: () => Promise<void>
}

/** Shares as files. Their names and sizes are the whole index, so there is no database to lose. */
export class ShareFolder implements ShareStore {
  readonly #folder: string
  readonly #disk: Disk
  readonly #environment: Environment
  readonly #paths: SharePaths
  readonly #health: FolderHealth
  readonly #nested = new WeakSet<ShareInfo>()
  /** By share ID, so that a file cannot escape its removal by being renamed. */
  readonly #naming = new KeyedLock()
  #index = new ShareIndex()
  #scanned?: Promise<string | undefined>

  constructor(folder: string, disk: Disk, environment: Environment) {
    this.#folder = folder
    this.#disk = disk
    this.#environment = environment
    this.#paths = new SharePaths(folder, disk)
    this.#health = new FolderHealth(folder, disk, environment)
  }

  async problem(): Promise<string | undefined> {
    return (
      (await this.#health.problem()) ??
      (await (this.#scanned ??= this.#scan().then(
        () => undefined,
        async error => {
          this.#scanned = undefined
          return (
            (await this.#health.problem()) ??
            `The share folder ${this.#folder} cannot be read: ${systemCode(error) ?? 'its disk stopped answering'}.`
          )
        }
      )))
    )
  }

  warnings(): string[] {
    return [...this.#health.limits(), ...this.faults()]
  }

  faults(): string[] {
    const warnings = this.#health.faults()
    const damaged = this.all().filter(info => info.damaged).length
    if (damaged === 0) return warnings
    return [
      ...warnings,
      `${plural(damaged, 'share')} failed the checksums here or could not be read, ` +
        "and will be rebuilt. Check this machine's disk."
    ]
  }

  all(): ShareInfo[] {
    return this.#index.all()
  }

  under(locator: string): ShareInfo[] {
    return this.#index.under(locator)
  }

  binned(): BinnedShare[] {
    return this.#index.binned()
  }

  binnedOf(key: ObjectKey): BinnedShare[] {
    return this.#index.binnedOf(key)
  }

  owners(): string[] {
    return this.#index.owners()
  }

  usage(owner?: string): Usage {
    return this.#index.usage(owner)
  }

  usedBytes(owner?: string): number {
    return this.usage(owner).bytes
  }

  manifestFileBytes(key: ObjectKey): number {
    return this.#index.manifestFile(key)?.bytes ?? 0
  }

  async diskFreeBytes(): Promise<number> {
    return await this.#health.freeBytes()
  }

  largestShareBytes(): number {
    return this.#health.largestFileBytes
  }

  async begin(alpha: number): Promise<Upload> {
    const health = this.#health
    const salt = asBuffer(this.#environment.random(4)).readUInt32BE()
    const path = await health.writing(health.temporaryPath())
    return await health.writing(
      ShareWriter.create(this.#disk, path, alpha, salt, {
        adopt: async (manifest, slot, bytes) => await this.#adopt(path, manifest, slot, bytes),
        onFailure: (error, bytes) => {
          health.writeFailed(error, bytes)
        }
      })
    )
  }

  async open(info: ShareInfo): Promise<Share | undefined> {
    const opened = await this.#open(info)
    return (
      opened &&
      new ShareReader(opened.file, opened.layout, opened.trailer.salt, {
        onDamage: async () => {
          await this.#markDamaged(info)
        },
        close: opened.close
      })
    )
  }

  async isWhole(info: ShareInfo): Promise<boolean> {
    const stats = await this.#onFile(info, async path => await this.#disk.stat(path))
    if (stats !== undefined && stats.size !== info.bytes) await this.#markDamaged(info)
    return stats !== undefined && !info.damaged
  }

  async markSound(info: ShareInfo): Promise<void> {
    await this.#rename(info, false)
    info.damaged = false
    this.#environment.log.info({ locator: info.locator, slot: info.slot }, 'a damaged share reads whole again')
  }

  async bin(info: ShareInfo, binning: Binning): Promise<void> {
    const binned = { ...info, ...binning }
    // First, or a reader that misses the file would take it for lost, and its manifest file for a lone one.
    if (!this.#index.forget(info)) return
    this.#index.add(binned)
    try {
      if (!(await this.#move(info, binned))) await this.#forgetMissing(binned)
    } catch (error) {
      this.#index.forget(binned)
      this.#index.add(info)
      throw error
    }
  }

  async restore(info: BinnedShare): Promise<void> {
    const { locator, owner, slot, share, bytes, damaged } = info
    const live = { locator, owner, slot, share, bytes, damaged }
    if (!(await this.#move(info, live))) return await this.#forgetMissing(info)
    this.#index.forget(info)
    this.#index.add(live)
  }

  async remove(info: ShareInfo): Promise<void> {
    const wasListed = this.#index.forget(info)
    try {
      await this.#naming.run(info.share, async () => {
        for (const damaged of [false, true]) await this.#disk.rm(this.#pathOf(info, damaged), { force: true })
      })
      await this.#paths.sync(this.#locationOf(info))
      await this.#removeLoneManifest(info)
    } catch (error) {
      // It may be back at the next start, so whoever asks again must not be told that it has gone.
      if (wasListed) this.#index.add(info)
      this.#health.writeFailed(error)
      throw error
    }
  }

  async readCarried(info: ShareInfo): Promise<Manifest | undefined> {
    const opened = await this.#open(info)
    await opened?.close()
    return opened?.trailer.manifest
  }

  async readRecord(info: ShareInfo): Promise<Signed<SlotRecord> | undefined> {
    return (await this.readCarried(info))?.records[info.slot]
  }

  /** A share carries the manifest that it came with. Only a newer one needs a file of its own. */
  async readManifest(key: ObjectKey): Promise<Manifest | undefined> {
    let manifest: Manifest | undefined
    for (const info of this.#index.sharesOf(key)) {
      const carried = await this.readCarried(info)
      if (carried !== undefined) manifest = mergeManifests(manifest ?? carried, carried)
    }
    const file = this.#index.manifestFile(key)
    if (file === undefined) return manifest
    // Its signatures are its checksum. If it is damaged, the other holders have it too.
    const newer = await this.#health.attempt(async () =>
      parseManifest(await this.#disk.readFile(this.#paths.of(file, MANIFEST_ENDING)), manifest)
    )
    return typeof newer === 'string' ? manifest : mergeManifests(manifest ?? newer, newer)
  }

  async writeManifest(manifest: Manifest): Promise<void> {
    await this.#health.writing(this.#writeManifest(manifest.header.value, encodeManifest(manifest)))
    this.#health.writeSucceeded()
  }

  /** Renames a share durably, or leaves it as it was. Says whether its file was there. */
  async #move(from: ShareInfo, to: ShareInfo): Promise<boolean> {
    const moving = async (): Promise<void> => {
      const ending = endingOf(to, to.damaged)
      const location = await this.#underEitherName(from, async path => await this.#paths.moveIn(path, to, ending))
      if (location.nested) this.#nested.add(to)
      try {
        await this.#paths.sync(location)
        if (location.nested !== this.#nested.has(from)) await this.#paths.sync(this.#locationOf(from))
      } catch (error) {
        await this.#disk.rename(this.#pathOf(to, to.damaged), this.#pathOf(from, from.damaged)).catch(ignore)
        throw error
      }
    }
    try {
      await this.#naming.run(from.share, moving)
      return true
    } catch (error) {
      if (systemCode(error) === 'ENOENT' && (await this.#health.problem()) === undefined) return false
      this.#health.writeFailed(error)
      throw error
    }
  }

  async #forgetMissing(info: ShareInfo): Promise<void> {
    if (this.#index.forget(info)) await this.#removeLoneManifest(info).catch(ignore)
  }

  async #writeManifest(key: ObjectKey, content: Uint8Array): Promise<void> {
    const path = await this.#health.temporaryPath()
    let location: FileLocation | undefined = this.#index.manifestFile(key)
    try {
      await writeSynced(path, content, this.#disk)
      if (location === undefined) location = await this.#paths.moveIn(path, key, MANIFEST_ENDING)
      else await this.#disk.rename(path, this.#paths.of(location, MANIFEST_ENDING))
    } catch (error) {
      await this.#disk.rm(path, { force: true }).catch(ignore)
      throw error
    }
    this.#index.setManifestFile(key, { ...location, bytes: content.length })
    await this.#paths.sync(location)
    // The last share may have gone missing meanwhile.
    await this.#removeLoneManifest(key)
  }

  async #removeLoneManifest(key: ObjectKey): Promise<void> {
    const file = this.#index.manifestFile(key)
    if (file === undefined || this.#index.sharesOf(key).length > 0) return
    // Should a power cut bring it back, the next scan removes it.
    await this.#disk.rm(this.#paths.of(file, MANIFEST_ENDING), { force: true })
    this.#index.setManifestFile(key, undefined)
  }

  async #adopt(path: string, manifest: Manifest, slot: number, bytes: number): Promise<ShareInfo> {
    const { locator, owner } = manifest.header.value
    const share = shareIdOf(manifest.records[slot])
    const info = { locator, owner, slot, share, bytes, damaged: false }
    const location = await this.#paths.moveIn(path, info, endingOf(info, false))
    if (location.nested) this.#nested.add(info)
    try {
      await this.#paths.sync(location)
    } catch (error) {
      await this.#disk.rm(this.#pathOf(info, false), { force: true }).catch(ignore)
      throw error
    }
    // Listed only once it is durable: another holder drops its own copy on hearing that this one is here.
    this.#index.add(info)
    this.#health.writeSucceeded()
    return info
  }

  async #scan(): Promise<void> {
    // A folder that cannot be written still serves what it has.
    await this.#health.prepare().catch(ignore)
    // A peer that was killed may have left names unsynced, and from here on they are vouched for.
    await syncFolder(this.#folder, this.#disk).catch(ignore)
    const index = new ShareIndex()
    const manifests: ManifestFile[] = []
    await pMap(
      this.#paths.list(),
      async ({ ending, ...location }) => {
        const named = parseEnding(ending)
        if (ending !== MANIFEST_ENDING && named === undefined) return
        const stats = await this.#health.attempt(async () => await this.#disk.stat(this.#paths.of(location, ending)))
        if (stats === 'missing') return
        const known = stats === 'unreadable' ? undefined : stats
        const bytes = known?.size ?? 0
        if (named === undefined) return void manifests.push({ ...location, bytes })
        const { locator, owner, nested } = location
        const info = { locator, owner, ...named, bytes, damaged: named.damaged || known === undefined }
        if (nested) this.#nested.add(info)
        index.add(info)
      },
      { concurrency: 16 }
    )
    for (const file of manifests) {
      if (index.sharesOf(file).length > 0 && index.manifestFile(file) === undefined) index.setManifestFile(file, file)
      else await this.#disk.rm(this.#paths.of(file, MANIFEST_ENDING), { force: true }).catch(ignore)
    }
    this.#index = index
  }

  async #open(info: ShareInfo): Promise<OpenShare | undefined> {
    const handle = await this.#onFile(info, async path => {
      // Its size may never have been learnt, or the file may have been put back from a backup.
      if (info.damaged) this.#index.resize(info, (await this.#disk.stat(path)).size)
      return await this.#disk.open(path, 'r')
    })
    if (handle === undefined) return undefined
    const file = this.#persevering(handle, info)
    const close = async (): Promise<void> => {
      await handle.close().catch(ignore)
    }
    try {
      const trailer = await readTrailer(file, info.bytes)
      const record = trailer?.manifest.records.at(info.slot)
      if (trailer?.slot === info.slot && record !== undefined && shareIdOf(record) === info.share) {
        return { file, trailer, layout: new Layout(trailer.manifest.header.value.shape), close }
      }
    } catch (error) {
      // A trailer that passes its checksum and cannot be understood is as good as damaged.
      if (!(error instanceof WeftError)) {
        await close()
        throw error
      }
    }
    await close()
    await this.#markDamaged(info)
    return undefined
  }

  /** Repeats a failed read on a fresh handle, since a disk that has been reset may not honour the old one. */
  #persevering(handle: ReadableFile, info: ShareInfo): ReadableFile {
    return {
      read: async (...request) =>
        await handle.read(...request).catch(async (error: unknown) => {
          if (!mayBeTheDisk(error)) throw error
          return (
            (await this.#onFile(info, async path => {
              const fresh = await this.#disk.open(path, 'r')
              return await fresh.read(...request).finally(async () => {
                await fresh.close()
              })
            })) ?? { bytesRead: 0 }
          )
        })
    }
  }

  /** Nothing if the file is missing or unreadable, and then the share is lost. */
  async #onFile<T extends object>(info: ShareInfo, use: (path: string) => Promise<T>): Promise<T | undefined> {
    const result = await this.#health.attempt(async () => await this.#underEitherName(info, use), !info.damaged)
    if (typeof result !== 'string') return result
    if (result === 'unreadable') this.#noteDamage(info)
    else await this.#forgetMissing(info)
    return undefined
  }

  /** The file may be renamed at any moment. */
  async #underEitherName<T>(info: ShareInfo, use: (path: string) => Promise<T>): Promise<T> {
    const { damaged } = info
    for (const name of [damaged, !damaged]) {
      try {
        return await use(this.#pathOf(info, name))
      } catch (error) {
        if (systemCode(error) !== 'ENOENT') throw error
      }
    }
    return await use(this.#pathOf(info, damaged))
  }

  #noteDamage(info: ShareInfo): void {
    if (info.damaged) return
    info.damaged = true
    const fields = { locator: info.locator, slot: info.slot }
    this.#environment.log.warn(fields, 'a share is damaged on disk; it counts as lost until it is rebuilt')
  }

  /** For damage inside the file, which the next run would not notice by itself. */
  async #markDamaged(info: ShareInfo): Promise<void> {
    this.#noteDamage(info)
    await this.#rename(info, true)
  }

  /** The name is only a note for the next run, so a disk that refuses it changes nothing now. */
  async #rename(info: ShareInfo, damaged: boolean): Promise<void> {
    await this.#naming.run(info.share, async () => {
      await this.#disk.rename(this.#pathOf(info, !damaged), this.#pathOf(info, damaged)).catch(ignore)
    })
  }

  #locationOf(info: ShareInfo): FileLocation {
    return { locator: info.locator, owner: info.owner, nested: this.#nested.has(info) }
  }

  #pathOf(info: ShareInfo, damaged: boolean): string {
    return this.#paths.of(this.#locationOf(info), endingOf(info, damaged))
  }
}

import { join } from 'node:path'
import pMap from 'p-map'
import { systemCode } from '../../protocols/errors.ts'
import { asBuffer, toHex } from '../../protocols/format/bytes.ts'
import { objectName, type ObjectKey } from '../../protocols/format/header.ts'
import { Layout } from '../../protocols/format/layout.ts'
import { encodeManifest, mergeManifests, parseManifest, type Manifest } from '../../protocols/format/manifest.ts'
import type { Signed } from '../../protocols/format/signed.ts'
import { shareIdOf, type SlotRecord } from '../../protocols/format/slot-record.ts'
import { Refusal } from '../../protocols/wire/protocol.ts'
import { ignore, type Environment } from '../base/environment.ts'
import { plural } from '../base/units.ts'
import type { Disk, DiskFile } from '../repo/disk.ts'
import { syncFolder, writeDurably } from '../repo/durable.ts'
import { SHARE_MARKER } from '../repo/share-marker.ts'
import { readTrailer, ShareReader, type Trailer } from './share-file.ts'
import type { Share, ShareInfo, ShareStore, Upload } from './share-store.ts'
import { ShareWriter } from './share-writer.ts'

const INCOMING = 'incoming'
const SHARE_NAME = /^([0-9a-f]{64})-([0-9a-f]{64})-(\d\d?)-([0-9a-f]{32})\.(share|damaged)$/
/** Left free on the disk, or a twentieth of a small one, so that the peer's own state can still be written. */
const DISK_MARGIN_BYTES = 256 * 1024 * 1024

/** Shares as files. Their names, sizes and times are the whole index, so there is no database to lose. */
export class ShareFolder implements ShareStore {
  readonly #folder: string
  readonly #disk: Disk
  readonly #environment: Environment
  readonly #shares = new Map<string, ShareInfo[]>()
  readonly #used = new Map<string | undefined, number>()
  #scanned?: Promise<string | undefined>
  #lastProblem?: string

  constructor (folder: string, disk: Disk, environment: Environment) {
    this.#folder = folder
    this.#disk = disk
    this.#environment = environment
  }

  async problem (): Promise<string | undefined> {
    const problem = await this.#disk.stat(join(this.#folder, SHARE_MARKER)).then(() => undefined, () =>
      `The share folder ${this.#folder} lacks its ${SHARE_MARKER}. Is its disk mounted? If the shares are gone for good, start with \`weft run --new-disk\`.`)
    if (problem !== undefined && problem !== this.#lastProblem) this.#environment.log.error({}, problem)
    this.#lastProblem = problem
    if (problem === undefined) return await (this.#scanned ??= this.#scan().then(() => undefined, (error: unknown) => {
      this.#scanned = undefined
      return `The share folder ${this.#folder} cannot be read: ${systemCode(error)}.`
    }))
    return problem
  }

  warnings (): string[] {
    const damaged = this.all().filter(info => info.damaged).length
    return damaged === 0 ? [] : [`${plural(damaged, 'share')} failed the checksums here, and will be rebuilt. Check this machine's disk.`]
  }

  all (): ShareInfo[] {
    return [...this.#shares.values()].flat()
  }

  under (locator: string): ShareInfo[] {
    return this.#shares.get(locator) ?? []
  }

  usedBytes (owner?: string): number {
    return this.#used.get(owner) ?? 0
  }

  async diskFreeBytes (): Promise<number> {
    const { bavail, blocks, bsize } = await this.#disk.statfs(this.#folder)
    return Math.max(0, Math.floor(bavail * bsize - Math.min(DISK_MARGIN_BYTES, blocks * bsize / 20)))
  }

  async begin (alpha: number): Promise<Upload> {
    const { random, now } = this.#environment
    return await ShareWriter.create(this.#disk, await this.#temporaryPath(), alpha, asBuffer(random(4)).readUInt32BE(), async (path, manifest, slot, bytes) => {
      const { locator, owner } = manifest.header.value
      const info = { locator, owner, slot, share: shareIdOf(manifest.records[slot]), bytes, damaged: false, renewedAt: now() }
      await this.#disk.rename(path, this.#pathOf(info))
      // Listed only once it is durable: another holder drops its own copy on hearing that this one is here.
      await syncFolder(this.#folder, this.#disk)
      this.#add(info)
      return info
    })
  }

  async open (info: ShareInfo): Promise<Share | undefined> {
    const opened = await this.#open(info)
    return opened && new ShareReader(opened.file, new Layout(opened.trailer.manifest.header.value.shape), opened.trailer.salt, {
      onDamage: async () => { await this.#markDamaged(info) },
      close: async () => { await opened.file.close() }
    })
  }

  async isWhole (info: ShareInfo): Promise<boolean> {
    const stats = await this.#onFile(info, async path => await this.#disk.stat(path))
    if (stats !== undefined && stats.size !== info.bytes) await this.#markDamaged(info)
    return stats !== undefined && !info.damaged
  }

  async renew (info: ShareInfo, now: number): Promise<void> {
    info.renewedAt = now
    await this.#disk.utimes(this.#pathOf(info), new Date(now), new Date(now)).catch(ignore)
  }

  async remove (info: ShareInfo): Promise<void> {
    this.#forget(info)
    await Promise.all([false, true].map(async damaged => { await this.#disk.rm(this.#pathOf({ ...info, damaged }), { force: true }) }))
    if (!this.under(info.locator).some(({ owner }) => owner === info.owner)) await this.#disk.rm(this.#manifestPath(info), { force: true })
    await syncFolder(this.#folder, this.#disk)
  }

  async readRecord (info: ShareInfo): Promise<Signed<SlotRecord> | undefined> {
    const opened = await this.#open(info)
    await opened?.file.close()
    return opened?.trailer.manifest.records[info.slot]
  }

  /** A share carries the manifest that it came with. Only a newer one needs a file of its own. */
  async readManifest (key: ObjectKey): Promise<Manifest | undefined> {
    let manifest: Manifest | undefined
    for (const info of this.under(key.locator).filter(({ owner }) => owner === key.owner)) {
      const opened = await this.#open(info)
      await opened?.file.close()
      if (opened !== undefined) manifest = mergeManifests(manifest ?? opened.trailer.manifest, opened.trailer.manifest)
    }
    // Its signatures are its checksum. If it is damaged, the other holders have it too.
    const newer = await this.#disk.readFile(this.#manifestPath(key)).then(bytes => parseManifest(bytes, manifest)).catch(() => undefined)
    return manifest && newer ? mergeManifests(manifest, newer) : manifest ?? newer
  }

  async writeManifest (manifest: Manifest): Promise<void> {
    await writeDurably(this.#manifestPath(manifest.header.value), encodeManifest(manifest), this.#disk, await this.#temporaryPath())
  }

  async #scan (): Promise<void> {
    await this.#disk.rm(join(this.#folder, INCOMING), { recursive: true, force: true })
    const names = await this.#disk.readdir(this.#folder)
    this.#shares.clear()
    this.#used.clear()
    await pMap(names, async name => {
      const [, locator, owner, slot, share, state] = SHARE_NAME.exec(name) ?? []
      const stats = state === undefined ? undefined : await this.#disk.stat(join(this.#folder, name)).catch(() => undefined)
      if (stats !== undefined) this.#add({ locator, owner, slot: Number(slot), share, bytes: stats.size, damaged: state === 'damaged', renewedAt: stats.mtimeMs })
    }, { concurrency: 16 })
    for (const name of names.filter(each => each.endsWith('.manifest') && this.under(each.slice(0, 64)).length === 0)) await this.#disk.rm(join(this.#folder, name), { force: true })
  }

  async #open (info: ShareInfo): Promise<{ file: DiskFile, trailer: Trailer } | undefined> {
    const file = await this.#onFile(info, async path => await this.#disk.open(path, 'r'))
    if (file === undefined) return undefined
    let trailer: Trailer | undefined
    try {
      trailer = await readTrailer(file, info.bytes)
      if (trailer?.slot !== info.slot || shareIdOf(trailer.manifest.records[info.slot]) !== info.share) trailer = undefined
    } finally {
      if (trailer === undefined) await file.close()
    }
    if (trailer === undefined) await this.#markDamaged(info)
    return trailer && { file, trailer }
  }

  /** A missing file is a lost share only while the folder is there. */
  async #onFile<T> (info: ShareInfo, use: (path: string) => Promise<T>): Promise<T | undefined> {
    for (const damaged of [info.damaged, !info.damaged, info.damaged]) {
      try {
        return await use(this.#pathOf({ ...info, damaged }))
      } catch (error) {
        if (systemCode(error) !== 'ENOENT') throw error
      }
    }
    if (await this.problem() !== undefined) throw new Refusal('unavailable')
    this.#forget(info)
    return undefined
  }

  async #markDamaged (info: ShareInfo): Promise<void> {
    if (info.damaged) return
    const from = this.#pathOf(info)
    info.damaged = true
    this.#environment.log.warn({ locator: info.locator, slot: info.slot }, 'a share is damaged on disk; it counts as lost until it is rebuilt')
    await this.#disk.rename(from, this.#pathOf(info)).catch(ignore)
  }

  #add (info: ShareInfo): void {
    this.#shares.set(info.locator, [...this.under(info.locator), info])
    for (const key of [info.owner, undefined]) this.#used.set(key, this.usedBytes(key) + info.bytes)
  }

  #forget (info: ShareInfo): void {
    const rest = this.under(info.locator).filter(each => each !== info)
    if (rest.length === this.under(info.locator).length) return
    if (rest.length === 0) this.#shares.delete(info.locator)
    else this.#shares.set(info.locator, rest)
    for (const key of [info.owner, undefined]) this.#used.set(key, this.usedBytes(key) - info.bytes)
  }

  async #temporaryPath (): Promise<string> {
    await this.#disk.mkdir(join(this.#folder, INCOMING), { recursive: true })
    return join(this.#folder, INCOMING, toHex(this.#environment.random(16)))
  }

  #pathOf (info: ShareInfo): string {
    return join(this.#folder, `${objectName(info)}-${info.slot}-${info.share}.${info.damaged ? 'damaged' : 'share'}`)
  }

  #manifestPath (key: ObjectKey): string {
    return join(this.#folder, `${objectName(key)}.manifest`)
  }
}

import { objectName, type ObjectKey } from '../../../protocols/format/header.ts'
import type { FileLocation } from './share-paths.ts'
import { isBinned, roomFor, roomOf, type BinnedShare, type ShareInfo, type Usage } from './share-store.ts'

export interface ManifestFile extends FileLocation {
  bytes: number
}

const UNUSED: Usage = { bytes: 0, binnedBytes: 0, replacedBytes: 0 }

/** The files in the share folder, and the room that each owner's take. */
export class ShareIndex {
  readonly #live = new Map<string, ShareInfo[]>()
  readonly #binned = new Map<string, BinnedShare[]>()
  readonly #manifests = new Map<string, ManifestFile>()
  readonly #usage = new Map<string | undefined, Usage>()

  all(): ShareInfo[] {
    return [...this.#live.values()].flat()
  }

  under(locator: string): ShareInfo[] {
    return this.#live.get(locator) ?? []
  }

  binned(): BinnedShare[] {
    return [...this.#binned.values()].flat()
  }

  binnedOf({ locator, owner }: ObjectKey): BinnedShare[] {
    return (this.#binned.get(locator) ?? []).filter(info => info.owner === owner)
  }

  /** Those in the bin too. */
  sharesOf(key: ObjectKey): ShareInfo[] {
    return [...this.under(key.locator).filter(info => info.owner === key.owner), ...this.binnedOf(key)]
  }

  owners(): string[] {
    return [...this.#usage].flatMap(([owner, { bytes }]) => (owner === undefined || bytes === 0 ? [] : [owner]))
  }

  usage(owner?: string): Usage {
    return this.#usage.get(owner) ?? UNUSED
  }

  add(info: ShareInfo): void {
    const shares = this.#mapFor(info)
    this.#change(info, () => shares.set(info.locator, [...(shares.get(info.locator) ?? []), info]))
  }

  /** Says whether the share was listed. */
  forget(info: ShareInfo): boolean {
    const shares = this.#mapFor(info)
    const listed = shares.get(info.locator) ?? []
    const rest = listed.filter(each => each !== info)
    this.#change(info, () => (rest.length === 0 ? shares.delete(info.locator) : shares.set(info.locator, rest)))
    return rest.length < listed.length
  }

  resize(info: ShareInfo, bytes: number): void {
    this.#change(info, () => (info.bytes = bytes))
  }

  manifestFile(key: ObjectKey): ManifestFile | undefined {
    return this.#manifests.get(objectName(key))
  }

  setManifestFile(key: ObjectKey, file: ManifestFile | undefined): void {
    const name = objectName(key)
    this.#change(key, () => (file === undefined ? this.#manifests.delete(name) : this.#manifests.set(name, file)))
  }

  #mapFor(info: ShareInfo): Map<string, ShareInfo[]> {
    return isBinned(info) ? this.#binned : this.#live
  }

  /** A manifest file is in the bin when all the shares of its object are. */
  #usageOf(key: ObjectKey): Usage {
    const [shares, binned] = [this.sharesOf(key), this.binnedOf(key)]
    const manifestBytes = roomFor(this.manifestFile(key)?.bytes ?? 0)
    const roomWithManifest = (some: ShareInfo[]): number =>
      roomOf(some) + (some.length === shares.length ? manifestBytes : 0)
    return {
      bytes: roomWithManifest(shares),
      binnedBytes: roomWithManifest(binned),
      replacedBytes: roomWithManifest(binned.filter(info => info.replaced))
    }
  }

  #change(key: ObjectKey, change: () => unknown): void {
    const before = this.#usageOf(key)
    change()
    const after = this.#usageOf(key)
    for (const owner of [key.owner, undefined]) {
      const sum = (field: keyof Usage): number => this.usage(owner)[field] + after[field] - before[field]
      this.#usage.set(owner, {
        bytes: sum('bytes'),
        binnedBytes: sum('binnedBytes'),
        replacedBytes: sum('replacedBytes')
      })
    }
  }
}

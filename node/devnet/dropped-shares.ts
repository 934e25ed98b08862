import { objectName } from '../../protocols/format/header.ts'
import { BLOCK_BYTES, Layout, TAG_BYTES } from '../../protocols/format/layout.ts'
import type { Manifest } from '../../protocols/format/manifest.ts'
import type { Share, ShareInfo, ShareStore } from '../holder/disk/share-store.ts'

function zeros(layout: Layout): Share {
  return {
    layout,
    readFragments: async (segment, numbers) => numbers.map(() => new Uint8Array(layout.fragmentBytes(segment))),
    readBlocks: async ({ segment, places }) =>
      places.map(({ block }) => ({
        data: new Uint8Array(Math.min(BLOCK_BYTES, layout.rowBytes(segment) - block * BLOCK_BYTES)),
        tag: new Uint8Array(TAG_BYTES)
      })),
    close: async () => {}
  }
}

/** Shares that a cheat has deleted from its disk, and still claims to have. */
export class DroppedShares {
  readonly #store: ShareStore
  readonly #dropped = new Map<ShareInfo, Manifest>()

  constructor(store: ShareStore) {
    this.#store = store
  }

  async drop(info: ShareInfo): Promise<void> {
    if (this.#dropped.has(info)) return
    const manifest = await this.#store.readManifest(info)
    if (manifest !== undefined) this.#dropped.set(info, manifest)
    await this.#store.remove(info)
  }

  /** From here on they are simply lost. */
  ownUp(): void {
    this.#dropped.clear()
  }

  /** The methods that must change for the pretence. */
  overrides(): Partial<ShareStore> & Pick<ShareStore, 'open'> {
    const store = this.#store
    const dropped = this.#dropped
    return {
      all: () => [...store.all(), ...dropped.keys()],
      under: locator => [...store.under(locator), ...[...dropped.keys()].filter(info => info.locator === locator)],
      isWhole: async info => dropped.has(info) || (await store.isWhole(info)),
      open: async info => {
        const manifest = dropped.get(info)
        return manifest === undefined ? await store.open(info) : zeros(new Layout(manifest.header.value.shape))
      },
      remove: async info => {
        dropped.delete(info)
        await store.remove(info)
      },
      bin: async (info, binning) => {
        dropped.delete(info)
        await store.bin(info, binning)
      },
      readManifest: async key =>
        (await store.readManifest(key)) ?? [...dropped].find(([info]) => objectName(info) === objectName(key))?.[1]
    }
  }
}

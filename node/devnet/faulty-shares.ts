import { open, readdir, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { multiply, transpose } from '../../protocols/coding/matrix.ts'
import { range } from '../../protocols/coding/subsets.ts'
import { seededRandom, systemRandom } from '../../protocols/coding/random.ts'
import { asBuffer } from '../../protocols/format/bytes.ts'
import { objectName } from '../../protocols/format/header.ts'
import { Layout } from '../../protocols/format/layout.ts'
import type { TaggedBlock } from '../../protocols/integrity/tags.ts'
import { ignore } from '../base/environment.ts'
import { readTrailer, ShareReader } from '../holder/disk/share-file.ts'
import type { Share, ShareInfo } from '../holder/disk/share-store.ts'

/** Changes a copy of some data in place. The data is a fragment's or a block's, without the tags. */
type Alter = (data: Uint8Array, fragment: number) => void

/** Flips random bits in the first 16 bytes, and in some further ones. */
export function scramble(data: Uint8Array): void {
  const noise = asBuffer(systemRandom(64))
  for (const i of range(16)) {
    data[i] ^= noise[i]
    data[noise.readUInt32LE(16 + 2 * i) % data.length] ^= noise[48 + i]
  }
}

/** The share, with `alter` applied to all that is read from it. */
function altered(share: Share, alter: Alter): Share {
  const copy = (bytes: Uint8Array, length: number, fragment: number): Uint8Array => {
    const result = new Uint8Array(bytes)
    alter(result.subarray(0, length), fragment)
    return result
  }
  return {
    layout: share.layout,
    close: share.close,
    readFragments: async (segment, numbers) =>
      (await share.readFragments(segment, numbers))?.map((bytes, i) =>
        copy(bytes, share.layout.rowBytes(segment), numbers[i])
      ),
    readBlocks: async pick =>
      (await share.readBlocks(pick))?.map(({ data, tag }, i): TaggedBlock => ({
        data: copy(data, data.length, pick.places[i].fragment),
        tag
      }))
  }
}

export function polluted(share: Share): Share {
  return altered(share, scramble)
}

/**
 * Swapping neighbouring columns is linear, so colluders who all do it encode one other segment without knowing
 * their rows. It also keeps every inner product among them, so they pass the hash table.
 * Where there are random rows, the rows are public, and colluders alter only those: the data still decodes.
 */
export function colluding(share: Share, { slot }: ShareInfo): Share {
  const { code } = share.layout
  if (code.dataRows === code.sourceRows) return altered(share, data => asBuffer(data).swap16())
  const change = seededRandom('collude')(code.sourceRows).fill(0, 0, code.dataRows)
  const errors = multiply(code.field, code.drawRows(systemRandom)[slot], transpose([change]))
  return altered(share, (data, fragment) => {
    for (const i of range(16)) data[i] ^= errors[fragment][0]
  })
}

/** Always the same segment of a share, so that an owner who reads the reported piece sees the lie too. */
export function pollutedOnce(share: Share, info: ShareInfo): Share {
  const chosen = parseInt(info.share.slice(0, 8), 16) % Math.max(1, share.layout.dataSegments)
  let done = false
  return {
    layout: share.layout,
    close: share.close,
    readBlocks: async pick => await share.readBlocks(pick),
    async readFragments(segment, numbers) {
      const fragments = await share.readFragments(segment, numbers)
      if (fragments === undefined || segment !== chosen || done) return fragments
      done = true
      return fragments.with(0, Uint8Array.from(fragments[0]).fill(fragments[0][7] ^ 1, 7, 8))
    }
  }
}

/** Another share of the same object, from any of `folders`: an older generation of the slot if there is one. */
export async function otherShare(info: ShareInfo, folders: readonly string[]): Promise<Share | undefined> {
  const prefix = `${objectName(info)}-`
  const paths = (
    await Promise.all(
      folders.map(async folder =>
        (await readdir(folder).catch(() => []))
          .filter(name => name.startsWith(prefix) && !name.includes(info.share))
          .map(name => join(folder, name))
      )
    )
  ).flat()
  const path = paths.find(each => each.includes(`${prefix}${info.slot}-`)) ?? paths.at(0)
  if (path === undefined) return undefined
  const { size } = await stat(path)
  const file = await open(path, 'r')
  const trailer = await readTrailer(file, size).catch(ignore)
  if (trailer === undefined) return await file.close().then(() => undefined)
  return new ShareReader(file, new Layout(trailer.manifest.header.value.shape), trailer.salt, {
    onDamage: async () => {},
    close: async () => {
      await file.close()
    }
  })
}

// The share files of a machine, in its bin or not.
import { readTrailer } from '../../../node/holder/disk/share-file.ts'
import { REPO } from '../world/machine.ts'

const NAME = /^(([0-9a-f]{64})-([0-9a-f]{64})-(\d+)-([0-9a-f]{32}))\.(share|damaged|deleted|replaced)\b/

export const shareFolderOf = ({ disk }) => disk.find(`${REPO}/shares`)?.entries ?? new Map()

/** `stem` stays the same when a share goes into the bin or comes back. */
export function* shareFilesOf(machine) {
  for (const [name, file] of shareFolderOf(machine)) {
    const [, stem, locator, owner, slot, share, state] = NAME.exec(name) ?? []
    const isBinned = state === 'deleted' || state === 'replaced'
    if (stem !== undefined) yield { name, file, stem, locator, owner, slot, share, state, isBinned }
  }
}

/** Returns undefined if a flipped bit has spoilt it. */
export async function manifestOf(file) {
  const read = async (buffer, offset, length, position) => ({
    bytesRead: file.content.copy(buffer, offset, position, position + length)
  })
  return file.isRotten ? undefined : (await readTrailer({ read }, file.size)).manifest
}

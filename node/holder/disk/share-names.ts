// What follows the object's name in the name of a file. For a share, it is all that is known without opening it.
import { isBinned, type Binning, type ShareInfo } from './share-store.ts'

export const MANIFEST_ENDING = '.manifest'
const SHARE_ENDING = /^-(\d\d?)-([0-9a-f]{32})\.(?:(share|damaged)|(deleted|replaced)(?:-(\d{1,15}))?)$/

type Named = Pick<ShareInfo, 'slot' | 'share' | 'damaged'> & Partial<Binning>

/** A name in the bin does not tell of damage: the checksums show it again. */
export function endingOf(info: ShareInfo, damaged: boolean): string {
  const start = `-${info.slot}-${info.share}`
  if (!isBinned(info)) return `${start}.${damaged ? 'damaged' : 'share'}`
  const date = info.binnedAt === undefined ? '' : `-${Math.max(0, Math.ceil(info.binnedAt / 1000))}`
  return `${start}.${info.replaced ? 'replaced' : 'deleted'}${date}`
}

export function parseEnding(ending: string): Named | undefined {
  const [, slot, share, state, reason, seconds] = SHARE_ENDING.exec(ending) ?? []
  if (share === undefined) return undefined
  const named = { slot: Number(slot), share, damaged: state === 'damaged' }
  if (reason === undefined) return named
  return {
    ...named,
    replaced: reason === 'replaced',
    binnedAt: seconds === undefined ? undefined : 1000 * Number(seconds)
  }
}

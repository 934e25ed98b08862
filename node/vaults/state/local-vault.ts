// What only this machine knows of a vault that it backs up.
import { z } from 'zod'
import { bytesUpTo, count } from '../../../protocols/format/cbor.ts'
import { MAX_PARENTS, versionTag } from '../../../protocols/format/vault-note.ts'
import { schedule, source, tagOf } from '../../../protocols/vault/history.ts'
import type { Chronicle } from './histories.ts'
import type { KeptVersion } from './kept-versions.ts'
import type { VaultObjectOf } from './vault-objects.ts'

/** The schedule that is in force here. The history has a copy, which no machine runs unasked. */
export type LocalSchedule = z.infer<typeof localSchedule>
const localSchedule = schedule.extend({
  /** That of its copy in the history. Format 2 has none. */
  sequence: count.optional(),
  triedAt: count.optional(),
  /** Why the last try failed. */
  problem: z.string().optional(),
  /** It failed for want of members, which a later try may find. */
  mayPass: z.boolean().optional(),
  /** It stored a version that could not be restored just then. */
  fellShort: z.boolean().optional(),
  mustPrune: z.boolean().optional()
})

export type LocalVault = z.infer<typeof localVault>
export const localVault = source.extend({
  name: z.string(),
  /** Where the file system that had the path was mounted. */
  mount: bytesUpTo(Infinity),
  backedUpAt: count,
  /** The version that the folder here last was. */
  last: versionTag.optional(),
  /** The sequences of the versions that were begun since, any of which may have been stored. */
  tried: z.array(count).optional(),
  /** The last backup did not fit, so its packs are of no use until there is room. */
  outOfRoom: z.boolean().optional(),
  /** A backup here has built on another machine's version, so a forged chunk may outlast all else of that machine. */
  borrowed: z.literal(true).optional(),
  schedule: localSchedule.optional()
})

/** What the next backup on this machine descends from. */
export interface Lineage {
  /** Their tags. */
  parents: string[]
  /** The latest of them that is kept. */
  parent?: KeptVersion
}

/**
 * A backup follows the version that this machine's folder last was, and not whichever is newest. So a machine that is put
 * back to an old image, or that has not heard of another writer, branches off in plain sight.
 */
export function lineageOf(
  { versions, versionObjects }: { versions: KeptVersion[]; versionObjects: Map<string, VaultObjectOf<'version'>> },
  local: LocalVault | undefined
): Lineage {
  const newest = versions.at(-1)
  // A release that did not note the version noted the time.
  const dated = (): KeptVersion | undefined => versions.findLast(({ note }) => note.at <= (local?.backedUpAt ?? 0))
  const known = local?.last === undefined ? (dated() ?? newest) : undefined
  const { tried = [], last = known && tagOf(known) } = local ?? {}
  // S3 writes have no folder to follow, and the user has agreed to replace them.
  if (newest?.note.droppedAt !== undefined) return { parents: [tagOf(newest)], parent: newest }

  const isTried = ({ note }: Pick<KeptVersion, 'note'>): boolean => tried.includes(note.sequence)
  const kept = versions.filter(version => tagOf(version) === last || isTried(version))
  // When the newest has been given up, the one that is left takes its place, so that a loss against it still shows.
  const own = kept.length === 0 && newest?.isTip === false ? [newest] : kept
  const unnamed = tried.length === 0 ? [] : [...versionObjects.values()].filter(isTried)
  const followed = new Set(own.flatMap(({ note }) => note.parents ?? []))
  const tags = new Set([...(last === undefined ? [] : [last]), ...[...own, ...unnamed].map(tagOf)])
  return { parents: [...tags].filter(tag => !followed.has(tag)).slice(-MAX_PARENTS), parent: own.at(-1) }
}

export function withTry(local: LocalVault, sequence: number): LocalVault {
  return { ...local, tried: [...(local.tried ?? []), sequence].slice(-MAX_PARENTS) }
}

/** Whether the history has a later schedule, as when this machine was put back to an old image. */
export function isSuperseded({ chronicle }: { chronicle: Chronicle }, { sequence }: LocalSchedule): boolean {
  return sequence !== undefined && (chronicle.history.schedule?.sequence ?? 0) > sequence
}

import pMap from 'p-map'
import {
  encodeManifest,
  holdersOf,
  manifestDigest,
  mergeManifests,
  parseManifest,
  shareNameOf,
  type Manifest
} from '../../../protocols/format/manifest.ts'
import { ends, isTombstoneOf, stronger, type Tombstone } from '../../../protocols/format/tombstone.ts'
import { news, PLACEMENT, type News } from '../../../protocols/wire/placement.ts'
import {
  PRESENCE,
  presenceAnswer,
  presenceRequest,
  SHARES_PER_QUESTION,
  type Presence,
  type PresenceQuestion
} from '../../../protocols/wire/presence.ts'
import { within } from '../../base/waiting.ts'
import type { Roster } from '../membership/roster.ts'
import { ask, converse, type Round, type Transport } from '../streams/transport.ts'

const NEWS_MS = 15_000
const PRESENCE_MS = 8000
const ROUNDS = 4
/** In place of a digest. */
const ENDED = 'ended'

/** Nothing if the peer cannot be reached, or will not answer. */
export async function tellNews(
  transport: Transport,
  peer: string,
  message: News,
  signal: AbortSignal
): Promise<News | undefined> {
  return await within(
    NEWS_MS,
    signal,
    async deadline =>
      await converse(transport, peer, PLACEMENT, deadline, async channel => await ask(channel, news, message, news))
  ).catch(() => undefined)
}

/** Answers in the order of `names`. They stop short where the peer stopped answering. */
export async function askPresence(
  transport: Transport,
  peer: string,
  names: readonly PresenceQuestion[],
  signal: AbortSignal
): Promise<Presence[]> {
  const answers: Presence[] = []
  while (answers.length < names.length) {
    const batch = names.slice(answers.length, answers.length + SHARES_PER_QUESTION)
    const answer = await within(
      PRESENCE_MS + 50 * batch.length,
      signal,
      async deadline =>
        await converse(
          transport,
          peer,
          PRESENCE,
          deadline,
          async channel => await ask(channel, presenceRequest, batch, presenceAnswer)
        )
    ).catch(() => [])
    if (answer.length !== batch.length) break
    answers.push(...answer)
  }
  return answers
}

/** For each manifest and slot, what its holder says. Each is asked once. */
export async function presenceOf(
  { transport, signal, silent }: Round,
  manifests: readonly Manifest[]
): Promise<Array<Array<Presence | undefined>>> {
  const result = manifests.map(manifest => manifest.records.map((): Presence | undefined => undefined))
  const places = manifests.flatMap((manifest, object) =>
    manifest.records.map((record, slot) => ({ object, peer: record.value.peer, name: shareNameOf(manifest, slot) }))
  )
  await pMap(
    new Set(places.map(place => place.peer).filter(peer => !silent.has(peer))),
    async peer => {
      const theirs = places.filter(place => place.peer === peer)
      const answers = await askPresence(
        transport,
        peer,
        theirs.map(place => place.name),
        signal
      )
      answers.forEach((answer, i) => {
        result[theirs[i].object][theirs[i].name.slot] = answer
      })
      if (answers.length < theirs.length) silent.add(peer)
    },
    { concurrency: 32 }
  )
  signal.throwIfAborted()
  return result
}

/** Whether some holder knows something else of an object than this manifest says. */
export function showsNews(manifest: Manifest, answers: ReadonlyArray<Presence | undefined>): boolean {
  const digest = manifestDigest(manifest)
  return answers.some(answer => answer?.state === 'deleted' || (answer?.digest ?? digest) !== digest)
}

export interface Exchanged {
  manifest: Manifest
  /** Peers that have exactly this manifest on their disks. */
  agreed: Set<string>
  /** Present if the object turned out to be deleted. */
  tombstone?: Tombstone
  /** By peer, tombstones of retired machines. They say no more than that their peers have binned the object. */
  voided: Map<string, Tombstone>
}

/**
 * Brings an object's holders, and `others`, level with a manifest and with whatever newer they know.
 */
export async function exchange(
  { transport, signal, silent }: Round,
  roster: Pick<Roster, 'isByRetired'>,
  start: Manifest,
  others: readonly string[] = []
): Promise<Exchanged> {
  let manifest = start
  const [tombstones, voided] = [new Map<string, Tombstone>(), new Map<string, Tombstone>()]
  const standing = (): Tombstone | undefined =>
    [...tombstones.values()].filter(each => ends(each, manifest)).reduce<Tombstone | undefined>(stronger, undefined)
  const digests = new Map<string, string | undefined>()
  for (let round = 0; round < ROUNDS && standing() === undefined; round++) {
    const digest = manifestDigest(manifest)
    const message = { manifest: encodeManifest(manifest) }
    const behind = [...new Set([...holdersOf(manifest), ...others])].filter(
      peer => !silent.has(peer) && (!digests.has(peer) || (digests.get(peer) ?? digest) !== digest)
    )
    await Promise.all(
      behind.map(async peer => {
        const answer = await tellNews(transport, peer, message, signal)
        digests.set(peer, undefined)
        if (answer === undefined) silent.add(peer)
        voided.delete(peer)
        if (answer?.tombstone !== undefined && isTombstoneOf(answer.tombstone, start.header.value)) {
          const isVoid = roster.isByRetired(answer.tombstone, start.header.value.owner)
          ;(isVoid ? voided : tombstones).set(peer, answer.tombstone)
          // It is told again if another peer has a revival.
          digests.set(peer, ENDED)
          return
        }
        if (answer?.manifest === undefined) return
        try {
          const theirs = parseManifest(answer.manifest, manifest)
          manifest = mergeManifests(manifest, theirs)
          digests.set(peer, manifestDigest(theirs))
        } catch {
          silent.add(peer)
        }
      })
    )
    signal.throwIfAborted()
    if (manifestDigest(manifest) === digest) break
  }
  const digest = manifestDigest(manifest)
  return {
    manifest,
    tombstone: standing(),
    voided,
    agreed: new Set([...digests].filter(([, theirs]) => theirs === digest).map(([peer]) => peer))
  }
}

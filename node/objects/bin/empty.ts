import pMap from 'p-map'
import type { KeyPair } from '../../../protocols/format/keys.ts'
import {
  BIN,
  binNonce,
  binRequest,
  emptyingAnswer,
  emptyingFormat,
  emptyingRequest,
  LOCATORS_PER_EMPTYING
} from '../../../protocols/wire/bin.ts'
import { MINUTE_MS } from '../../base/units.ts'
import { within } from '../../base/waiting.ts'
import { ask, converse } from '../../swarm/streams/transport.ts'
import type { MemberContext } from '../catalogue/context.ts'
import type { BinnedObject } from './list.ts'

const EMPTYING_MS = 10 * MINUTE_MS
const AT_ONCE = 16

export interface Emptied {
  /** As the holders give it. */
  freedBytes: number
  /** The holders that did not do all of it. */
  failed: string[]
}

/** Deletes these for good, but for the shares that have been in the bin for less than `olderThanMs`. */
export async function emptyBin(
  { transport, signal }: MemberContext,
  memberKey: KeyPair,
  objects: readonly BinnedObject[],
  olderThanMs: number = 0
): Promise<Emptied> {
  const emptied: Emptied = { freedBytes: 0, failed: [] }
  async function emptyAt(holder: string, deadline: AbortSignal): Promise<void> {
    const left = objects.filter(({ peers }) => peers.includes(holder)).map(({ locator }) => locator)
    await converse(transport, holder, BIN, deadline, async channel => {
      const { nonce } = await ask(channel, binRequest, { action: 'empty' }, binNonce)
      while (left.length > 0) {
        const locators = left.splice(0, LOCATORS_PER_EMPTYING)
        const emptying = emptyingFormat.sign({ v: 1, holder, nonce, locators, olderThanMs }, memberKey)
        await channel.send(emptyingRequest, { emptying })
        const { freedBytes } = await channel.receive(emptyingAnswer, { waitMs: EMPTYING_MS })
        emptied.freedBytes = Math.min(Number.MAX_SAFE_INTEGER, emptied.freedBytes + freedBytes)
      }
    })
  }
  await pMap(
    new Set(objects.flatMap(({ peers }) => peers)),
    holder =>
      within(EMPTYING_MS, signal, deadline => emptyAt(holder, deadline)).catch(() => emptied.failed.push(holder)),
    { concurrency: AT_ONCE }
  )
  signal.throwIfAborted()
  return emptied
}

import { mayKeep, parseManifest, type Manifest } from '../../protocols/format/manifest.ts'
import { keepRequest, MAX_KEPT_PER_OWNER, REVIEW_SOON } from '../../protocols/wire/keep.ts'
import { done, Refusal } from '../../protocols/wire/protocol.ts'
import type { MemberContext } from '../objects/catalogue/context.ts'
import { keepsFor, takeUp } from '../objects/catalogue/kept.ts'
import type { Handler } from '../swarm/streams/transport.ts'
import type { Keeper } from './keeper.ts'

/** Objects also come from the holders, so a running count cannot be trusted for long. */
const RECOUNT_EVERY = 1024

export function serveKeep(context: Omit<MemberContext, 'signal'>, keeper: Keeper): Handler {
  const { catalogue, me, standingOf } = context
  const keptFor = new Map<string, number>()

  async function hear(offered: Manifest, owner: string): Promise<void> {
    const key = offered.header.value
    if (key.owner !== owner || owner === me.member || standingOf(owner) === 'banned') throw new Refusal('not-allowed')
    const manifest = await catalogue.learn(offered)
    if (!mayKeep(manifest, me.member)) return await catalogue.forget(key)
    if ((await catalogue.get(key)) !== undefined) return

    if (!keepsFor(context, owner)) throw new Refusal('not-allowed')
    const estimate = keptFor.get(owner) ?? 0
    const isRecent = estimate % RECOUNT_EVERY !== 0 && estimate < MAX_KEPT_PER_OWNER
    const count = isRecent ? estimate : (await catalogue.locatorsOf(owner)).size
    if (count >= MAX_KEPT_PER_OWNER) throw new Refusal('over-quota')
    keptFor.set(owner, count + 1)
    if (!(await takeUp(context, manifest))) throw new Refusal('malformed')
  }

  return async (channel, caller) => {
    const request = await channel.receive(keepRequest)
    if (request.kind === REVIEW_SOON) keeper.runSoon()
    else await hear(parseManifest(request.manifest), caller.member)
    await channel.send(done, {})
  }
}

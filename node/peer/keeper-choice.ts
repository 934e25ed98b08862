// A recovered repo, like one of format 1, does not say whether its member wants the swarm's keepers. Its objects' grants do.
import { messageOf } from '../../protocols/errors.ts'
import type { Manifest } from '../../protocols/format/manifest.ts'
import { Chore } from '../base/chore.ts'
import type { MemberContext } from '../objects/catalogue/context.ts'
import { gatherEvidence } from '../objects/catalogue/evidence.ts'
import { chosenKeepers } from '../objects/catalogue/keepers.ts'
import { recoverCatalogue } from '../objects/catalogue/recover.ts'
import { keeperFactsOf, type Summary } from '../objects/catalogue/summary.ts'
import { fillInSetting, type Config } from '../repo/config.ts'
import type { RepoPaths } from '../repo/paths.ts'
import { standInFor } from '../swarm/membership/keeping.ts'
import { startRound } from '../swarm/streams/transport.ts'

const AFTER_ARRIVAL_MS = 1000
const WITNESSES = 32

/** The oldest, since what is stored while the choice is open gets no keeper. One holder alone may have an old grant. */
function witnessesAmong(mine: readonly Summary[], heard: readonly string[]): Summary[] {
  return mine
    .filter(({ slots, code }) => slots.filter(({ peer }) => heard.includes(peer)).length >= code.k)
    .sort((a, b) => (a.own?.storedAt ?? 0) - (b.own?.storedAt ?? 0))
    .slice(0, WITNESSES)
}

/** The manifest of each object, with the newest grant that any of its holders has. */
async function manifestsOf(context: MemberContext, objects: readonly Summary[]): Promise<Manifest[]> {
  const entries = await Promise.all(objects.map(object => context.catalogue.get(object)))
  const listed = entries.filter(entry => entry !== undefined)
  const all = await gatherEvidence(startRound(context), listed)
  return all.filter(each => each !== undefined).map(({ manifest }) => manifest)
}

/** Undefined while the grants leave doubt: a wrong `false` dismisses keepers, and a wrong `true` gives out keys for good. */
async function findChoice(context: MemberContext): Promise<boolean | undefined> {
  const { catalogue, network, me } = context
  if (network.isolation() !== undefined) return undefined
  const heard = await recoverCatalogue(context)
  const peers = network.roster.peers().filter(peer => !network.roster.isRevoked(peer) && !peer.card.value.left)
  const membersOf = (some: typeof peers): number => new Set(some.map(({ member }) => member)).size
  const mostAnswered = 2 * membersOf(peers.filter(({ peer }) => heard.includes(peer))) > membersOf(peers)

  // Grants follow the swarm's list only while their owner runs, so they may still name a keeper that has been replaced.
  const ofSwarm = [...network.keepers.members, ...network.keepers.dismissed].filter(member => member !== me.member)
  const mine = (await catalogue.summaries()).filter(({ owner, hasSecrecy }) => owner === me.member && !hasSecrecy)
  // An upgraded founder never had a keeper to refuse. A recovered one, whose objects came from the holders, may have.
  const hadNoneToRefuse =
    ofSwarm.length === 0 &&
    (mine.every(({ listedAt }) => listedAt === 0) || standInFor(network, me.member) === undefined)
  if (hadNoneToRefuse || mine.length === 0) return mostAnswered ? true : undefined

  const grants = await manifestsOf(context, witnessesAmong(mine, heard))
  const kept = grants
    .map(manifest => keeperFactsOf({ manifest }))
    .filter(facts => chosenKeepers(context, facts).length < facts.keepers.length).length
  // An earlier format does not show that one who said no has named such a keeper for a few objects.
  if (2 * kept > grants.length) return true
  if (!mostAnswered || grants.length === 0 || kept > 0) return undefined
  // The keepers may have been banned or gone.
  return network.roster.newestOf(me.member, me.peer)?.card.value.wantsKeepers === true
}

/** Sets `swarmKeepers` if it is not set. Until it is, none of the swarm's keepers is named or dismissed on its account. */
export function keeperChoice(
  base: Omit<MemberContext, 'signal'>,
  paths: RepoPaths,
  settings: { config: Config }
): Chore {
  const isOpen = (): boolean => base.me.role === 'member' && settings.config.swarmKeepers === undefined
  const chore = new Chore(
    'keeper choice',
    () => Infinity,
    base.log,
    async signal => {
      const swarmKeepers = isOpen() ? await findChoice({ ...base, signal }) : undefined
      if (swarmKeepers === undefined || !isOpen()) return
      settings.config = { ...settings.config, swarmKeepers }
      await fillInSetting(paths, 'swarmKeepers', swarmKeepers).catch((error: unknown) =>
        base.log.warn({ error: messageOf(error) }, 'could not save the setting swarmKeepers')
      )
    }
  )
  base.network.mesh.on('connected', () => {
    if (isOpen()) chore.soon(AFTER_ARRIVAL_MS)
  })
  return chore
}

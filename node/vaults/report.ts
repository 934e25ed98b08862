// The verdict on all that a member has kept, and on all that it keeps for others. `status`, alerts, metrics and the
// dashboard show this and nothing else.
import pMap from 'p-map'
import type { Health } from '../contract/results.ts'
import type { Subject } from '../objects/catalogue/advice.ts'
import { membersKeptFor } from '../objects/catalogue/kept.ts'
import { assessObjects, recallObjects, type State } from '../objects/catalogue/overview.ts'
import { judgeCopies, together, worstFirst, type Judged, type Safety } from '../objects/catalogue/safety.ts'
import { conditionFor } from '../objects/catalogue/verdict.ts'
import { startRound } from '../swarm/streams/transport.ts'
import { wasRemoved } from './state/adopt.ts'
import type { VaultContext } from './state/context.ts'
import { currentVaults } from './state/current.ts'
import { knownVaults } from './state/vault.ts'
import { clockTroubles, silentMembers, vaultTroubles, type VaultTrouble } from './troubles.ts'
import { judgeVault, type VaultVerdict } from './vault-verdict.ts'
import { Inquest } from './verdict.ts'

const VAULTS_AT_ONCE = 2

/** A vault, a share or an ordinary object. */
export interface Item {
  name: string
  safety: Safety
  /** Of its worst object. */
  state?: State
  subject: Subject
  vault?: VaultVerdict
}

/** What this peer keeps for another member. It cannot tell which of those objects belong together. */
export interface Charge {
  member: string
  /** Worst first. */
  objects: Judged[]
  safety: Safety
}

export interface Report {
  /** Worst first. A vault that has nothing yet is not among them. */
  items: Item[]
  vaults: VaultVerdict[]
  charges: Charge[]
  /** What is wrong with backups, whatever their holders say. Each key stays the same while its trouble lasts. */
  troubles: Array<VaultTrouble & { key: string; isMine: boolean }>
  /** How many objects are in each state. Packs and journals that nothing needs are left out. */
  census: Record<Health, number>
  /** How many of mine can lose no member, with the same ones left out. */
  atRisk: number
  /** False if some versions cannot be judged without asking their holders. They are left out. */
  isComplete: boolean
}

/** Of the members whose objects this peer keeps. */
export async function judgeCharges(context: VaultContext, asks: boolean): Promise<Charge[]> {
  const kept = asks
    ? await assessObjects(startRound(context, context.network.mesh.absent()), 'keeps')
    : await recallObjects(context, 'keeps')
  const byOwner = new Map<string, Judged[]>()
  for (const copies of kept.values()) {
    const { owner, keepers } = copies[0].summary
    if (!keepers.includes(context.me.member) || context.network.roster.isRevoked({ member: owner })) continue
    const judged = judgeCopies(context, copies)
    if (byOwner.get(owner)?.push(judged) === undefined) byOwner.set(owner, [judged])
  }
  return [...byOwner].map(([member, objects]) => ({
    member,
    objects: objects.sort(worstFirst),
    safety: objects.reduce<Safety>(together, objects[0])
  }))
}

/** Whether it has been removed since the inquest began, or is the remains of a `put` or backup that was cut short. */
async function isScrap(context: VaultContext, inquest: Inquest, locator: string): Promise<boolean> {
  const { catalogue, me } = context
  const key = { locator, owner: me.member }
  if ((await catalogue.object(key)) === undefined) return await wasRemoved(context, key)
  const { verdict, summary } = inquest.objects.get(locator)?.state ?? {}
  if (summary?.isUnsettled !== true || verdict === 'healthy' || verdict === 'degraded') return false
  return (await catalogue.get(summary))?.unfinished === true
}

async function judgeMine(context: VaultContext, asks: boolean): Promise<Omit<Report, 'charges'>> {
  if (asks) await currentVaults(context)
  // The vaults come first, so that none has a version that the inquest has not heard of.
  const known = await knownVaults(context)
  const inquest = await Inquest.ofAll(context, asks)
  const named = known.filter(({ name }) => name !== '')
  const vaults = await pMap(named, vault => judgeVault(context, inquest, vault), { concurrency: VAULTS_AT_ONCE })
  const items = vaults.flatMap((vault): Item[] => {
    const { whole, subject } = vault
    return whole === undefined ? [] : [{ name: vault.vault.name, safety: whole, state: whole.worst, subject, vault }]
  })
  for (const vault of known) {
    const verdicts = await inquest.versions(vault.shares)
    for (const { locator, name } of vault.shares) {
      const safety = verdicts.get(locator)
      if (safety === undefined || safety.missing) continue
      if (safety.risk === undefined || !(await isScrap(context, inquest, locator)))
        items.push({ name, safety, state: safety.worst, subject: 'object' })
    }
  }

  const census = { healthy: 0, degraded: 0, lost: 0 }
  let atRisk = 0
  for (const [locator, safety] of inquest.objects) {
    const { own } = safety.state.summary
    if (own?.vault !== undefined && !inquest.isNeeded(locator)) continue
    if (safety.risk !== undefined && (await isScrap(context, inquest, locator))) continue
    if (own?.vault === undefined) items.push({ name: own?.name ?? '', safety, state: safety.state, subject: 'object' })
    census[conditionFor(safety.verdict).health]++
    atRisk += Number(safety.survives === 0)
  }
  items.sort((a, b) => worstFirst(a.safety, b.safety))
  const troubles = clockTroubles(context).map(trouble => ({ ...trouble, key: trouble.kind as string, isMine: true }))
  for (const vault of named)
    for (const trouble of await vaultTroubles(context, vault))
      troubles.push({ ...trouble, key: `${trouble.kind} ${vault.id}`, isMine: true })
  return { items, vaults, troubles, census, atRisk, isComplete: inquest.isComplete }
}

/** Unless it `asks`, it costs no traffic: it goes by the holders' last answers, and by who is connected now. */
export async function reportOn(context: VaultContext, asks: boolean): Promise<Report> {
  const [mine, charges] = await Promise.all([judgeMine(context, asks), judgeCharges(context, asks)])
  for (const { objects } of charges) for (const { verdict } of objects) mine.census[conditionFor(verdict).health]++
  const silent = silentMembers(context, await membersKeptFor(context))
  mine.troubles.push(...silent.map(trouble => ({ ...trouble, key: `silent ${trouble.member}`, isMine: false })))
  return { ...mine, charges }
}

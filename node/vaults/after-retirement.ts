// What a member's other machines do once one has been retired. Each step finds what is left to do from the swarm's state,
// so any of them may do it, at any time, and it is safe to cut short.
import pMap from 'p-map'
import { WeftError } from '../../protocols/errors.ts'
import { objectName } from '../../protocols/format/header.ts'
import { asArgument, quoted } from '../../protocols/format/names.ts'
import { eraOfSigner } from '../../protocols/format/warrant.ts'
import { plural } from '../base/units.ts'
import { confirmShares } from '../keeper/grants/confirm.ts'
import { changeGrant, isBehindEra } from '../keeper/owner-tasks.ts'
import { binNonsense } from '../objects/write/nonsense.ts'
import { startRound } from '../swarm/streams/transport.ts'
import { obstaclesIn } from './prune/holds.ts'
import type { VaultContext } from './state/context.ts'
import { completed, currentVaults, swapHeads } from './state/current.ts'
import { isNonsense } from './state/vault-objects.ts'
import { isUnreviewed, knownVaults, vaultWithId, type Vault } from './state/vault.ts'
import { commit } from './write/commit.ts'
import { hasOutdatedLink, revokeLink } from './write/link.ts'

const OBJECTS_AT_ONCE = 4

/** What fails is left for upkeep, and must not hold up the rest. */
function leftForLater({ signal, log }: VaultContext): (error: unknown) => undefined {
  return error => {
    if (signal.aborted || !(error instanceof WeftError)) throw error
    return void log.debug({ code: error.code }, 'work after a retirement must wait')
  }
}

/** A vault of which nothing has been shown may be made up. */
function needsHead({ name, chronicle, versionObjects, journals }: Vault): boolean {
  return name !== '' && chronicle.rebuilt !== undefined && versionObjects.size + journals.length > 0
}

/** A retired machine's heads come only to one who asks for their vault. */
async function writeHead(context: VaultContext, { id }: Vault): Promise<void> {
  await swapHeads(context, { vault: id })
  const vault = await completed(context, await vaultWithId(context, id))
  // One that cannot be read until its spares are back has not turned up late.
  for (const locator of vault.versionObjects.keys()) context.vaults.admitted.add(locator)
  await commit(context, vault)
}

/** Gives each vault a head of this era, revokes the links of earlier ones, and bins nonsense. Returns what the user should know. */
export async function renewVaults(context: VaultContext): Promise<string[]> {
  const era = eraOfSigner(context.keys.member)
  if (era === 0) return []
  const isDue = (vault: Vault): boolean => needsHead(vault) || hasOutdatedLink(context, vault)
  if (context.vaults.tidiedIn === era && !(await knownVaults(context)).some(isDue)) return []

  await currentVaults(context)
  const vaults = await knownVaults(context)
  const forgotten = vaults.reduce((sum, { chronicle }) => sum + (chronicle.rebuilt?.forgotten ?? 0), 0)
  const warnings =
    forgotten === 0
      ? []
      : [
          `No member has ${plural(forgotten, 'version')} that your vaults listed. They are lost, unless a thief made them up, and are no longer listed.`
        ]
  for (const vault of vaults) {
    if (needsHead(vault)) await writeHead(context, vault).catch(leftForLater(context))
    if (!hasOutdatedLink(context, vault)) continue
    warnings.push(...(await revokeLink(context, vault, false)).warnings)
    if (vault.name === '') continue
    warnings.push(
      `The link to ${quoted(vault.name)} is revoked, since the retired machine knew it. Make a new one with \`weft vault link ${asArgument(vault.name)}\`.`
    )
  }
  const isTidy = await binNonsense(
    context,
    ({ vault }, writtenIn) => vault !== undefined && (vault.kind === 'unknown' || isNonsense(vault, writtenIn))
  ).catch(leftForLater(context))
  if (isTidy === true) context.vaults.tidiedIn = era
  return warnings
}

/** Signs a grant of this era for every object, and checks its rebuilt shares again. Returns how many must wait. */
async function renewGrants(outer: VaultContext): Promise<number> {
  const context = startRound(outer, outer.network.mesh.absent())
  const behind = async (): ReturnType<VaultContext['catalogue']['summaries']> =>
    (await context.catalogue.summaries()).filter(summary => isBehindEra(context, summary))
  await pMap(
    await behind(),
    async summary => {
      await changeGrant(context, summary, []).catch(leftForLater(context))
      if (((await context.catalogue.summary(summary))?.unconfirmed.length ?? 0) === 0) return
      await context.objectLocks
        .run(objectName(summary), () => confirmShares(context, summary))
        .catch(leftForLater(context))
    },
    { concurrency: OBJECTS_AT_ONCE }
  )
  return (await behind()).length
}

/** Does at once what upkeep would do over its next passes. */
export async function afterRetirement(context: VaultContext): Promise<{ warnings: string[] }> {
  const warnings = (await renewVaults(context).catch(leftForLater(context))) ?? [
    'Your vaults could not be renewed now, so their links may still open. Keep `weft run` going.'
  ]
  const waiting = await renewGrants(context)
  const unreviewed = (await knownVaults(context)).filter(vault => vault.name !== '' && isUnreviewed(vault))
  warnings.push(...unreviewed.flatMap(obstaclesIn).map(({ problem, action }) => `${problem} ${action}`))
  if (waiting > 0)
    warnings.push(
      `The keepers of ${plural(waiting, 'object')} are renewed when more members are online. Keep \`weft run\` going.`
    )
  return { warnings }
}

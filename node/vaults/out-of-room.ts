// A backup that does not fit leaves its packs, so that it can go on once there is room. They must not block all else.
import { WeftError } from '../../protocols/errors.ts'
import { fromHex, toHex } from '../../protocols/format/bytes.ts'
import { asArgument, quoted } from '../../protocols/format/names.ts'
import { ignore } from '../base/environment.ts'
import { formatSize } from '../base/units.ts'
import { emptyBin } from '../objects/bin/empty.ts'
import { listBin } from '../objects/bin/list.ts'
import { unfinishedPacks } from './prune/needed.ts'
import { sweep } from './prune/sweep.ts'
import { withCache } from './state/cache.ts'
import type { VaultContext } from './state/context.ts'
import { afresh, vaultWithId, type Vault } from './state/vault.ts'
import type { Outcome } from './write/backup-once.ts'
import { requireWriter } from './write/settings.ts'

function isOutOfRoom(error: unknown): boolean {
  return error instanceof WeftError && error.code === 'no-space'
}

/**
 * Bins the packs of unfinished backups: those with these locators, or all. Nobody was ever promised them, so they leave the
 * bin at once if the recovery key is here. Returns what was binned, in bytes.
 */
async function giveUp(context: VaultContext, vault: Vault, locators?: readonly string[]): Promise<number> {
  const { packs } = await afresh(context, vault)
  const givenUp = await withCache(context, vault.id, async cache => {
    const all = locators ?? (await cache.keys('packs')).map(toHex)
    for (const locator of all) await cache.delete('packs', fromHex(locator))
    return all
  })
  const swept = await sweep(context, vault.id).catch(ignore)
  // A sweep that has yet to look again may have binned what a version needs.
  if ((await context.vaults.sweeps.get(vault.id)) === undefined)
    await emptyUnacknowledged(
      context,
      givenUp.filter(locator => packs.has(locator))
    )
  return swept?.freedBytes ?? 0
}

async function emptyUnacknowledged(context: VaultContext, locators: readonly string[]): Promise<void> {
  const memberKey = locators.length === 0 ? undefined : await context.memberKey().catch(ignore)
  if (memberKey === undefined) return
  const { objects } = await listBin(context, new Set(locators))
  const unneeded = []
  for (const object of objects)
    if (object.why === 'removed' && (await context.catalogue.get(object)) === undefined) unneeded.push(object)
  await emptyBin(context, memberKey, unneeded)
}

/** Where an earlier backup did not fit either, first frees what it sent that the folder no longer has. */
export async function withRoomMade<T extends Outcome>(
  context: VaultContext,
  vault: Vault,
  attempt: (dryRun: boolean) => Promise<T>
): Promise<T> {
  const { vaults } = context
  const failedBefore = (await vaults.local.get(vault.id))?.outOfRoom === true
  const outcome = await attempt(false).catch(async (error: unknown) => {
    if (!isOutOfRoom(error)) throw error
    if (!failedBefore) await vaults.update(vault.id, local => ({ ...local, outOfRoom: true })).catch(ignore)
    const { leftOver = [] } = failedBefore ? await attempt(true) : {}
    if (leftOver.length === 0 || (await giveUp(context, vault, leftOver)) === 0) throw error
    return await attempt(false)
  })
  if (failedBefore && outcome.leftOver.length > 0) await giveUp(context, vault, outcome.leftOver)
  return outcome
}

/** For a prune by hand. Returns what was binned, in bytes. The caller has the vault's lock. */
export async function giveUpIfOutOfRoom(context: VaultContext, vault: Vault): Promise<number> {
  if ((await context.vaults.local.get(vault.id))?.outOfRoom !== true) return 0
  requireWriter(context, vault)
  const bytes = await giveUp(context, vault)
  await context.vaults.update(vault.id, local => ({ ...local, outOfRoom: undefined }))
  return bytes
}

/** The command that frees what an unfinished backup has sent, and the second that it takes without the recovery key. */
async function howToFree({ memberKey }: VaultContext, name: string): Promise<string> {
  const prune = `\`weft vault prune ${asArgument(name)}\``
  return await memberKey().then(
    () => `${prune} frees that.`,
    () => `${prune} moves that to the bin, and \`weft bin empty\` then frees it.`
  )
}

/** The same error, which also says what unfinished backups take, and how to free that. */
export async function noRoomFor(context: VaultContext, cause: WeftError, own: Vault): Promise<WeftError> {
  const lines = []
  for await (const [id, { outOfRoom }] of context.vaults.local.entries()) {
    if (outOfRoom !== true || (id !== own.id && context.vaults.isBusy(id))) continue
    const vault = id === own.id ? await afresh(context, own) : await vaultWithId(context, id)
    const measure = (): ReturnType<typeof unfinishedPacks> => unfinishedPacks(context, vault)
    const packs = await (id === own.id ? measure() : context.vaults.exclusively(id, vault.name, measure))
    const bytes = packs.reduce((sum, { storedBytes }) => sum + storedBytes, 0)
    const name = quoted(vault.name)
    if (bytes > 0)
      lines.push(
        `An unfinished backup of ${name} takes ${formatSize(bytes)} on the holders. ${await howToFree(context, vault.name)}`
      )
  }
  return lines.length === 0 ? cause : new WeftError('no-space', [cause.message, ...lines].join('\n'), { cause })
}

// A backup that does not fit leaves its packs, so that it can go on once there is room. They must not block all else.
import { WeftError } from '../../protocols/errors.ts'
import { fromHex, toHex } from '../../protocols/format/bytes.ts'
import { asArgument, quoted } from '../../protocols/format/names.ts'
import { ignore } from '../base/environment.ts'
import { formatSize } from '../base/units.ts'
import { unfinishedPacks } from './prune/needed.ts'
import { sweep } from './prune/sweep.ts'
import { withCache } from './state/cache.ts'
import type { VaultContext } from './state/context.ts'
import { afresh, vaultWithId, type Vault } from './state/vault.ts'
import type { Outcome } from './write/backup-once.ts'

function isOutOfRoom(error: unknown): boolean {
  return error instanceof WeftError && error.code === 'no-space'
}

/** Lets the next sweep take the packs of unfinished backups: those with these locators, or all. */
async function giveUp(context: VaultContext, { id }: Vault, locators?: readonly string[]): Promise<void> {
  await withCache(context, id, async cache => {
    for (const locator of locators ?? (await cache.keys('packs')).map(toHex))
      await cache.delete('packs', fromHex(locator))
  })
}

/** Where an earlier backup did not fit either, first frees what it sent that the folder no longer has. */
export async function withRoomMade<T extends Outcome>(
  context: VaultContext,
  vault: Vault,
  attempt: (dryRun: boolean) => Promise<T>
): Promise<T> {
  const { vaults } = context
  const failedBefore = (await vaults.local.get(vault.id))?.outOfRoom === true
  return await attempt(false).catch(async (error: unknown) => {
    if (!isOutOfRoom(error)) throw error
    if (!failedBefore) await vaults.update(vault.id, local => ({ ...local, outOfRoom: true })).catch(ignore)
    const { leftOver = [] } = failedBefore ? await attempt(true) : {}
    if (leftOver.length === 0) throw error
    await giveUp(context, vault, leftOver)
    if ((await sweep(context, vault.id).catch(ignore))?.freedBytes === 0) throw error
    return await attempt(false)
  })
}

/** For a prune by hand. The caller has the vault's lock. */
export async function giveUpIfOutOfRoom(context: VaultContext, vault: Vault): Promise<void> {
  if ((await context.vaults.local.get(vault.id))?.outOfRoom !== true) return
  await giveUp(context, vault)
  await context.vaults.update(vault.id, local => ({ ...local, outOfRoom: undefined }))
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
        `An unfinished backup of ${name} takes ${formatSize(bytes)} on the holders. \`weft vault prune ${asArgument(vault.name)}\` frees that.`
      )
  }
  return lines.length === 0 ? cause : new WeftError('no-space', [cause.message, ...lines].join('\n'), { cause })
}

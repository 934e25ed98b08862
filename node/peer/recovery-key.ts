// Taking the recovery key off a machine, and giving a machine what it lacks of all that follows from the key.
import { dirname, isAbsolute, relative, sep } from 'node:path'
import { randomBelow } from '../../protocols/coding/random.ts'
import { WeftError } from '../../protocols/errors.ts'
import { openNote, tagKeyOf, type Header } from '../../protocols/format/header.ts'
import { quoted } from '../../protocols/format/names.ts'
import { isEraExposed } from '../../protocols/format/retirement.ts'
import { Chore } from '../base/chore.ts'
import { HOUR_MS, plural } from '../base/units.ts'
import type { SavedKey } from '../contract/machine-results.ts'
import { listBin } from '../objects/bin/list.ts'
import { recoverCatalogue } from '../objects/catalogue/recover.ts'
import { syncFolder } from '../repo/durable.ts'
import { noteKeyExported } from '../repo/key-reminder.ts'
import type { RepoPaths } from '../repo/paths.ts'
import { writeSheet } from '../repo/sheet.ts'
import { bootstrapAddresses } from '../swarm/membership/bootstrap.ts'
import { MEND_KEYS } from '../swarm/membership/machine-keys.ts'
import type { Network } from '../swarm/network.ts'
import type { VaultContext } from '../vaults/state/context.ts'
import { startEra } from './machines.ts'

/** Two machines that have the key must not both start an era at once. */
const MEND_WITHIN_MS = 60_000

/** Of all that is mine, in the bin too. */
async function* headersOfMine(context: VaultContext): AsyncGenerator<Header> {
  await recoverCatalogue(context)
  await listBin(context)
  for await (const { manifest } of context.catalogue.all())
    if (manifest.header.value.owner === context.me.member) yield manifest.header.value
  for await (const [, header] of context.catalogue.binnedHeaders.entries()) yield header.value
}

async function fillKeyring(context: VaultContext, network: Network, recoveryKey: Uint8Array): Promise<void> {
  const { catalogue, keys, me, heads, vaults } = context
  // The eras come first, since their notes do not open without them.
  await network.keys.learn(recoveryKey, [], [])
  const nonces = []
  const vaultIds = new Set([...heads.of(me.member).keys(), ...(await vaults.local.keys())])
  for await (const header of headersOfMine(context)) {
    const note = openNote(header, keys)
    if (note !== undefined && header.by === undefined) nonces.push(note.nonce)
    if (note?.vault !== undefined) vaultIds.add(note.vault.id)
  }
  await network.keys.learn(recoveryKey, nonces, vaultIds)
  for (const summary of (await catalogue.summaries()).filter(({ lacksTagKey }) => lacksTagKey)) {
    await catalogue.update(summary, entry => ({
      ...entry,
      tagKey: entry.note && tagKeyOf(entry.manifest.header.value, entry.note, keys)
    }))
  }
}

/** Afterwards this machine can store, and has every key that goes with what the peers online hold. */
export async function mendKeys(context: VaultContext, network: Network, given?: string): Promise<void> {
  const { me, roster, keys } = network
  const recoveryKey = keys.recoveryKey(given)
  await network.gather()
  await network.spread()
  if (roster.isRetired(me)) throw new WeftError('refused', keys.problem() ?? '')
  const retirements = roster.retirementsOf(me.member)
  const newest = retirements.at(-1)?.value
  if (newest !== undefined && isEraExposed(retirements)) await startEra(context, network, recoveryKey, newest)
  await fillKeyring(context, network, recoveryKey)
}

async function isWithin(context: VaultContext, folder: string, path: string): Promise<boolean> {
  const real = async (location: string): Promise<string> =>
    await context.userFiles(context.signal).realLocation(location)
  const [outer, inner] = await Promise.all([folder, dirname(path)].map(each => real(each).catch(() => each)))
  const between = relative(outer, inner)
  return between.split(sep)[0] !== '..' && !isAbsolute(between)
}

/** The key leaves the repo only once the sheet, and all that the machine still needs, are on their disks. */
export async function saveKey(
  context: VaultContext,
  { network, paths }: { network: Network; paths: RepoPaths },
  path: string,
  given?: string
): Promise<SavedKey> {
  const { disk } = context.storage
  const recoveryKey = network.keys.recoveryKey(given)
  if (await isWithin(context, paths.root, path))
    throw new WeftError('usage', `${quoted(path)} is within the repo, where a thief would find it. Name another place.`)
  await fillKeyring(context, network, recoveryKey)
  const bootstrap = bootstrapAddresses(network, context.random)
  await writeSheet(
    path,
    recoveryKey,
    { genesis: network.roster.swarm.genesis, bootstrap },
    { disk, now: context.now() }
  )
  await noteKeyExported(paths)
  for (const file of [`${paths.recoveryKey}.new`, paths.recoveryKey]) await disk.rm(file, { force: true })
  await syncFolder(paths.root, disk)
  network.keys.forgetRecoveryKey()
  await network.spreadCard()
  const named = new Set(bootstrap.map(address => address.slice(address.lastIndexOf('/') + 1)))
  named.delete(context.me.peer)
  return { path, otherPeers: named.size }
}

export async function keyProblems({ network, catalogue, vaults }: VaultContext): Promise<string[]> {
  const problem = network.keys.problem()
  if (problem !== undefined) return [problem]
  const objects = (await catalogue.summaries()).filter(({ lacksTagKey }) => lacksTagKey).length
  const hidden = (await catalogue.vaultIds()).filter(id => !vaults.hasKeysOf(id)).length
  const lacks = [
    ...(objects > 0 ? [`to check and repair ${plural(objects, 'object')}`] : []),
    ...(hidden > 0 ? [`to open ${plural(hidden, 'vault')}`] : [])
  ]
  return lacks.length === 0 ? [] : [`This machine lacks the keys ${lacks.join(', and ')}. ${MEND_KEYS}`]
}

/** While the recovery key is on this machine, nobody needs to be asked for it. */
export function keyMender(context: Omit<VaultContext, 'signal'>, network: Network): Chore {
  const chore = new Chore(
    'keys',
    () => HOUR_MS,
    context.log,
    async signal => {
      if (!network.keys.hasKey || network.roster.isRetired(network.me)) return
      if ((await keyProblems({ ...context, signal })).length > 0) await mendKeys({ ...context, signal }, network)
    }
  )
  network.roster.on('retirement', ({ value }) => {
    if (value.member === network.me.member) chore.soon(randomBelow(context.random, MEND_WITHIN_MS))
  })
  return chore
}

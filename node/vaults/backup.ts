import { basename, dirname } from 'node:path'
import { chooseCode, MEMBERS_FOR_DEFAULT } from '../../protocols/coding/codes.ts'
import { messageOf, WeftError } from '../../protocols/errors.ts'
import { sameBytes, toHex } from '../../protocols/format/bytes.ts'
import { formatContentId } from '../../protocols/format/content-id.ts'
import { nameFromBytes, nameToBytes, quoted } from '../../protocols/format/names.ts'
import type { CodeFlags } from '../../protocols/format/vault-note.ts'
import { tagOf } from '../../protocols/vault/history.ts'
import { vaultNameFrom } from '../../protocols/vault/name.ts'
import { ignore } from '../base/environment.ts'
import type { Progress } from '../contract/content.ts'
import type { BackupOptions } from '../contract/operations.ts'
import type { BackupResult } from '../contract/vault-results.ts'
import { exclusionsOf, type Exclusions, type GivenPattern } from '../files/exclusions.ts'
import { patternsFor } from '../files/given-patterns.ts'
import { leftOut, type Tree } from '../files/omissions.ts'
import type { UserFiles } from '../files/user-files.ts'
import { walk } from '../files/walk.ts'
import { withAllocation } from '../objects/write/redundancy.ts'
import { requireAsItWas, requireSameSource, restorabilityOf, unlessS3Writes } from './backup-checks.ts'
import { noRoomFor, withRoomMade } from './out-of-room.ts'
import { sweep } from './prune/sweep.ts'
import { VaultCache, withCache } from './state/cache.ts'
import type { VaultContext } from './state/context.ts'
import { vaultsToBackUp } from './state/current.ts'
import type { LocalVault } from './state/local-vault.ts'
import { afresh, vaultWithId, withVault, type Vault } from './state/vault.ts'
import { backUpOnce, type BackupTry, type Outcome } from './write/backup-once.ts'
import { exclusionsFor, fromRemembered, someOf, toRemembered } from './write/exclusions.ts'
import { updateLink } from './write/link.ts'
import { withRetries } from './write/retry.ts'
import { checkVaultName, requireWriter, withSettings } from './write/settings.ts'
import { pathsToDrop } from './write/stale-paths.ts'

const MAX_NAMED_ENTRIES = 1000

export interface BackupRequest extends Pick<BackupTry, 'dropStale' | 'resend' | 'dryRun'> {
  files: UserFiles
  path: string
  exclude: readonly GivenPattern[]
  /** Go ahead though the folder is not as it was. */
  yes: boolean
  /** What this machine is to remember once the backup has succeeded. */
  remember?: Partial<LocalVault>
  /** The schedule is of another path, and this backup is none of its own. */
  isAside?: boolean
  onProgress?: (progress: Progress) => void
}

type Remarks = Pick<BackupResult, 'skipped' | 'stale' | 'warnings'>

/** Nothing if none is given. */
function codeFlagsIn({
  code,
  n,
  k,
  d,
  alpha,
  hashTable,
  systematic,
  liars,
  allocation,
  secrecy,
  repairTaps
}: BackupOptions): CodeFlags | undefined {
  if ((secrecy ?? 0) > 0 || (repairTaps ?? 0) > 0) {
    const reason =
      'its promise holds even if the cipher falls, and a vault leans on ciphers for its history, names and deduplication'
    throw new WeftError('bad-code', `A vault cannot have --secrecy: ${reason}.\nStore such files with \`weft put\`.`)
  }
  const given = Object.entries({ code, n, k, d, alpha, hashTable, systematic, liars, allocation }).filter(
    ([, value]) => value !== undefined
  )
  const flags = Object.fromEntries(given) as CodeFlags
  chooseCode(withAllocation(flags), MEMBERS_FOR_DEFAULT)
  return given.length === 0 ? undefined : flags
}

/** The folder at which the file system that has `path` is mounted. Device numbers change from one boot to the next. */
export async function mountOf(files: UserFiles, path: string): Promise<string> {
  const deviceOf = async (location: string): Promise<bigint> => (await files.facts(location)).dev
  let mount = await files.realLocation(path)
  while (dirname(mount) !== mount && (await deviceOf(dirname(mount))) === (await deviceOf(mount)))
    mount = dirname(mount)
  return mount
}

function treeOf(
  { files, path, exclude }: Pick<BackupRequest, 'files' | 'path' | 'exclude'>,
  remarks: Remarks = { skipped: [], stale: [], warnings: [] }
): Tree & { filter: Exclusions } {
  function add<T>(list: T[], item: T): void {
    if (list.length < MAX_NAMED_ENTRIES) list.push(item)
  }
  const onSkip = (location: string, reason: string): void => add(remarks.skipped, { path: location, reason })
  const onWarning = (warning: string): void => add(remarks.warnings, warning)
  return {
    top: path,
    files,
    filter: exclusionsOf(files, path, exclude),
    checksFilesLater: true,
    onSkip,
    onGrown: (location, bytes) =>
      onSkip(location, `it was written to while it was being read, so only its first ${bytes} bytes are stored`),
    onExclude: (location, reason) => onWarning(leftOut(location, reason)),
    onWithheld: onSkip,
    onStale: (location, reason) => add(remarks.stale, { path: location, reason }),
    onAttributesLeftOut: (location, reason) => onWarning(`${quoted(location)} is stored, but ${reason}.`),
    onWarning
  }
}

/** The last version's size is close enough. A first backup takes a look ahead. */
async function estimateBytes(
  { signal }: VaultContext,
  vault: Vault,
  request: BackupRequest
): Promise<number | undefined> {
  const last = vault.versions.at(-1)
  if (last !== undefined || request.onProgress === undefined) return last?.note.size
  let bytes = 0
  for await (const { size } of walk(treeOf(request))) {
    signal.throwIfAborted()
    bytes += size
  }
  return bytes
}

/** Tries until there is a version, or no hope of one. */
async function store(
  outer: VaultContext,
  known: Vault,
  request: BackupRequest,
  terms: Pick<BackupTry, 'source' | 'place' | 'accept'>
): Promise<Outcome & Remarks & Pick<BackupResult, 'readBytes' | 'storedBytes'>> {
  const estimate = await estimateBytes(outer, known, request)
  const totals = { readBytes: 0, storedBytes: 0 }
  let bytes = 0
  const report = (waiting?: true): void =>
    request.onProgress?.({ bytes, totalBytes: Math.max(bytes, estimate ?? 0), waiting })
  const onBytes = (more: number, wereRead: boolean): void => {
    bytes += more
    if (wereRead) totals.readBytes += more
    report()
  }
  async function once(context: VaultContext, dryRun: boolean): Promise<Outcome & Remarks> {
    const vault = await afresh(context, known)
    const remarks: Remarks = { skipped: [], stale: [], warnings: [] }
    const tree = treeOf(request, remarks)
    const onStored = (more: number): void => void (totals.storedBytes += dryRun === request.dryRun ? more : 0)
    bytes = 0
    const attempt = { ...request, ...terms, dryRun, tree, onBytes, onStored }
    const outcome = await withCache(context, vault.id, cache => backUpOnce(context, vault, cache, attempt))
    const { unused } = tree.filter
    if (unused.size > 0) remarks.warnings.push(`Nothing was left out by ${someOf([...unused])}.`)
    return { ...outcome, ...remarks, warnings: [...remarks.warnings, ...outcome.warnings] }
  }
  const policy = { progress: () => totals.storedBytes, onWait: () => report(true) }
  const attempt = (dryRun: boolean): Promise<Outcome & Remarks> =>
    withRetries(outer, policy, each => once(each, dryRun))
  return { ...(await (request.dryRun ? attempt(true) : withRoomMade(outer, known, attempt))), ...totals }
}

async function backUpAndRemember(context: VaultContext, known: Vault, request: BackupRequest): Promise<BackupResult> {
  const { files, path, dryRun, isAside } = request
  const { vaults } = context
  const startedAt = Math.floor(context.now())
  const local = await vaults.local.get(known.id)
  const terms: Pick<BackupTry, 'source' | 'place' | 'accept'> = {
    source: await sourceTagOf(known, files, path),
    place: isAside === true || local === undefined ? undefined : { ...local, ...request.remember },
    async accept(found, before) {
      // The disk may have gone while it was being read.
      const hasMoved =
        isAside !== true && local !== undefined && nameFromBytes(local.mount) !== (await mountOf(files, path))
      if (!request.yes && !dryRun) requireAsItWas(context, known, path, { ...found, before, hasMoved })
    }
  }
  const { object, mayHaveLeftPacks, leftOver: _, ...outcome } = await store(context, known, request, terms)
  const { warning, ...safety } = await restorabilityOf(context, known, object)
  const result = {
    id: object === undefined ? null : formatContentId(object.id),
    vault: known.name,
    ...outcome,
    ...safety
  }
  if (warning !== undefined) result.warnings.push(warning)
  if (object === undefined || dryRun) return result

  const own = isAside === true ? {} : { ...request.remember, backedUpAt: startedAt }
  await vaults.update(known.id, latest => ({
    ...latest,
    ...own,
    last: tagOf(object),
    tried: undefined,
    outOfRoom: undefined
  }))
  result.warnings.push(...(await updateLink(context, known, object)))
  if (mayHaveLeftPacks) await sweep(context, known.id).catch(ignore)
  return result
}

/** The caller has the vault's lock. */
export async function backUpInto(context: VaultContext, known: Vault, request: BackupRequest): Promise<BackupResult> {
  const vault = known.name
  try {
    const result = await backUpAndRemember(context, known, request)
    const outcome = result.changed ? 'stored' : 'unchanged'
    if (!request.dryRun) context.emit({ type: 'backup', vault, outcome, id: result.id ?? undefined })
    return result
  } catch (thrown) {
    const error =
      thrown instanceof WeftError && thrown.code === 'no-space'
        ? await noRoomFor(context, thrown, known).catch(() => thrown)
        : thrown
    if (!request.dryRun) context.emit({ type: 'backup', vault, outcome: 'failed', problem: messageOf(error) })
    throw error
  }
}

async function sourceTagOf({ keys }: Vault, files: UserFiles, path: string): Promise<string> {
  return toHex(keys.pathTag(nameToBytes(await files.realLocation(path))))
}

async function backUpByHand(
  context: VaultContext,
  found: Vault,
  options: BackupOptions,
  given: Omit<BackupRequest, 'exclude'>
): Promise<BackupResult> {
  const { files, path } = given
  const { vaults } = context
  const local = await vaults.local.get(found.id)
  const place = { path: nameToBytes(path), mount: nameToBytes(await mountOf(files, path)) }
  // Another machine's exclusions are known to mean the same only for the same path.
  const { source: elsewhere } = found.chronicle.history
  const before = local ?? (elsewhere !== undefined && sameBytes(elsewhere.path, place.path) ? elsewhere : undefined)
  const { exclusions, patterns, meanwhile, notes } = await exclusionsFor(
    context,
    found,
    before && fromRemembered(before),
    options,
    each => patternsFor(files, path, each)
  )
  const request = { ...given, exclude: patterns, dropStale: await pathsToDrop(files, path, options.dropStale) }
  const withNotes = (result: BackupResult): BackupResult => ({ ...result, warnings: [...notes, ...result.warnings] })
  if (request.dryRun) return withNotes(await backUpInto(context, found, request))

  requireWriter(context, found)
  const folded = await unlessS3Writes(context, found, request.yes)
  const source = await sourceTagOf(found, files, path)
  const scheduled = local?.schedule && nameFromBytes(local.path)
  const isAside = scheduled !== undefined && source !== (await sourceTagOf(found, files, scheduled).catch(ignore))
  if (!request.yes && (scheduled === undefined || isAside)) requireSameSource(folded, source, isAside)
  if (isAside)
    notes.push(
      `The schedule still backs up ${quoted(scheduled)}. To move it here, end it with --every off, back up again, and set it anew.`
    )
  const vault = await withSettings(context, folded, { flags: codeFlagsIn(options) })
  // A backup that is interrupted may be taken up again without its flags.
  if (local === undefined)
    await vaults.local.put(vault.id, { name: vault.name, ...place, ...toRemembered(meanwhile), backedUpAt: 0 })
  else if (!isAside && (options.exclude ?? options.excludeFrom) !== undefined)
    await vaults.update(vault.id, latest => ({ ...latest, ...toRemembered(meanwhile) }))
  const result = await backUpInto(context, vault, {
    ...request,
    isAside,
    remember: { ...toRemembered(exclusions), ...place }
  })
  if (!isAside && local?.schedule?.problem !== undefined)
    await vaults.update(vault.id, latest => ({
      ...latest,
      schedule: latest.schedule && { ...latest.schedule, problem: undefined }
    }))
  return withNotes(result)
}

/** `path` is absolute. */
export async function backup(
  context: VaultContext,
  path: string,
  options: BackupOptions,
  onProgress?: BackupRequest['onProgress']
): Promise<BackupResult> {
  const name = options.vault?.normalize('NFC') ?? vaultNameFrom(basename(path))
  const [dryRun, yes, resend] = [options.dryRun === true, options.yes === true, options.resend === true]
  const request = { files: context.userFiles(context.signal), path, dryRun, yes, resend, onProgress }
  codeFlagsIn(options)
  // The walk refuses a repo, or what is neither file nor folder, before any vault is made.
  for await (const _ of walk(treeOf({ ...request, exclude: [] }))) break
  if (context.network.isolation() !== undefined) await context.network.gather()
  const isolation = context.network.isolation()
  if (isolation !== undefined) throw isolation

  return await context.vaults.exclusively(`named ${name}`, name, async () => {
    const existing = await vaultMeantBy(context, name, options.vault === undefined ? path : undefined)
    if (existing === undefined) checkVaultName(name)
    const vault = existing ?? (await afresh(context, { id: context.keys.newVaultId(context.random), name }))
    try {
      return await withVault(context, vault, locked => backUpByHand(context, locked, options, request))
    } finally {
      if (existing === undefined && request.dryRun) await VaultCache.remove(context, vault.id)
    }
  })
}

/** With no vault named, a path goes on into the one that was named after it here, though that now has a suffix or a new name. */
async function vaultMeantBy(context: VaultContext, name: string, path: string | undefined): Promise<Vault | undefined> {
  for await (const [id, local] of context.vaults.local.entries()) {
    if (path !== nameFromBytes(local.path) || local.name.split('~')[0] !== name) continue
    const { name: now } = await vaultWithId(context, id)
    const own = now === '' ? undefined : (await vaultsToBackUp(context, now)).find(vault => vault.id === id)
    if (own !== undefined) return own
  }
  return (await vaultsToBackUp(context, name)).find(vault => vault.name === name)
}

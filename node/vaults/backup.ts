import { basename, dirname } from 'node:path'
import { chooseCode, MEMBERS_FOR_DEFAULT } from '../../protocols/coding/codes.ts'
import { WeftError } from '../../protocols/errors.ts'
import { toHex } from '../../protocols/format/bytes.ts'
import { formatContentId } from '../../protocols/format/content-id.ts'
import { nameToBytes, quoted } from '../../protocols/format/names.ts'
import type { CodeFlags } from '../../protocols/format/vault-note.ts'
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
import { sweep } from './prune/sweep.ts'
import { VaultCache, withCache } from './state/cache.ts'
import type { VaultContext } from './state/context.ts'
import type { Source } from './state/local-state.ts'
import { findVault, vaultWithId, withVault, type Vault } from './state/vault.ts'
import { backUpOnce, type BackupTry } from './write/backup-once.ts'
import { exclusionsFor, fromRemembered, someOf, toRemembered } from './write/exclusions.ts'
import { updateLink } from './write/link.ts'
import { withRetries } from './write/retry.ts'
import { checkVaultName, requireWriter, vaultNameFrom, withSettings } from './write/settings.ts'
import { pathsToDrop } from './write/stale-paths.ts'
import { foldIfBehind } from './buckets/fold.ts'

const MAX_NAMED_ENTRIES = 1000

export interface BackupRequest extends Pick<BackupTry, 'accept' | 'dropStale'> {
  files: UserFiles
  path: string
  exclude: readonly GivenPattern[]
  dryRun: boolean
  onProgress?: (progress: Progress) => void
  /** Told of every entry that is left out. The result names only the first ones. */
  onSkip?: Tree['onSkip']
}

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
  { files, path, exclude, ...request }: Omit<BackupRequest, 'dryRun'>,
  skipped: BackupResult['skipped'],
  warnings: string[],
  stale: BackupResult['stale'] = []
): Tree & { filter: Exclusions } {
  const onSkip = (location: string, reason: string): void => {
    request.onSkip?.(location, reason)
    if (skipped.length < MAX_NAMED_ENTRIES) skipped.push({ path: location, reason })
  }
  const onWarning = (warning: string): void => {
    if (warnings.length < MAX_NAMED_ENTRIES) warnings.push(warning)
  }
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
    onStale(location, reason) {
      if (stale.length < MAX_NAMED_ENTRIES) stale.push({ path: location, reason })
    },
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
  for await (const { size } of walk(treeOf(request, [], []))) {
    signal.throwIfAborted()
    bytes += size
  }
  return bytes
}

/** The caller has the vault's lock. */
export async function backUpInto(outer: VaultContext, known: Vault, request: BackupRequest): Promise<BackupResult> {
  const estimate = await estimateBytes(outer, known, request)
  const totals = { readBytes: 0, storedBytes: 0 }
  let found = { bytes: 0, skipped: [] as BackupResult['skipped'], warnings: [] as string[] }
  let stale: BackupResult['stale'] = []
  const report = (waiting?: true): void =>
    request.onProgress?.({ bytes: found.bytes, totalBytes: Math.max(found.bytes, estimate ?? 0), waiting })
  const onBytes = (bytes: number, wereRead: boolean): void => {
    found.bytes += bytes
    if (wereRead) totals.readBytes += bytes
    report()
  }
  const onStored = (bytes: number): void => {
    totals.storedBytes += bytes
  }

  const policy = { progress: () => totals.storedBytes, onWait: () => report(true) }
  const {
    object,
    mayHaveLeftPacks,
    shortfall: _,
    warnings,
    ...outcome
  } = await withRetries(outer, policy, async (context, holdersHeard) => {
    const vault = { ...(await vaultWithId(context, known.id)), name: known.name, settings: known.settings }
    found = { bytes: 0, skipped: [], warnings: [] }
    stale = []
    const tree = treeOf(request, found.skipped, found.warnings, stale)
    const attempt = { ...request, tree, holdersHeard, onBytes, onStored }
    const outcome = await withCache(context, vault.id, cache => backUpOnce(context, vault, cache, attempt))
    const { unused } = tree.filter
    if (unused.size > 0) found.warnings.push(`Nothing was left out by ${someOf([...unused])}.`)
    return outcome
  })
  if (object !== undefined && !request.dryRun) {
    warnings.push(...(await updateLink(outer, known, object)))
    if (mayHaveLeftPacks) await sweep(outer, known.id).catch(ignore)
  }
  const id = object === undefined ? null : formatContentId(object.id)
  return {
    id,
    vault: known.name,
    ...outcome,
    ...totals,
    skipped: found.skipped,
    stale,
    warnings: [...found.warnings, ...warnings]
  }
}

/** The caller has the vault's lock. Returns it with all that S3 has written in a version. */
export async function unlessS3Writes(context: VaultContext, known: Vault, yes: boolean): Promise<Vault> {
  const vault = await foldIfBehind(context, known)
  if (yes || vault.versions.at(-1)?.note.droppedAt === undefined) return vault
  const advice =
    'Name another vault with --vault, or back up once with --yes: its newest version will then be of this path alone, and the earlier ones stay.'
  throw new WeftError('unconfirmed', `The vault ${quoted(vault.name)} has been written over S3.\n${advice}`)
}

function requireSameSource(vault: Vault, source: string, { yes }: BackupOptions): void {
  const before = vault.settings.at(-1)?.note
  if (yes === true || vault.versions.length === 0 || before === undefined || before.source === source) return
  const advice = 'Name another vault with --vault, or add --yes: its newest version will then be of this path alone.'
  const what =
    before.source === undefined
      ? 'has been written over S3'
      : 'is a backup of another path, perhaps on an earlier machine'
  throw new WeftError('unconfirmed', `The vault ${quoted(vault.name)} ${what}.\n${advice}`)
}

async function backUpByHand(
  context: VaultContext,
  found: Vault,
  options: BackupOptions,
  given: Omit<BackupRequest, 'exclude'>
): Promise<BackupResult> {
  const { files, path } = given
  const { sources } = context.vaults
  const before = await sources.get(found.id)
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

  const place = { path: nameToBytes(path), mount: nameToBytes(await mountOf(files, path)) }
  const source = toHex(found.keys.pathTag(nameToBytes(await files.realLocation(path))))
  requireWriter(context, found)
  const folded = await unlessS3Writes(context, found, options.yes === true)
  requireSameSource(folded, source, options)
  const vault = await withSettings(context, folded, { source, flags: codeFlagsIn(options) })
  async function remember(change: Partial<Source> & Pick<Source, 'exclude'>): Promise<void> {
    const latest = (await sources.get(vault.id)) ?? { name: vault.name, ...place, skipped: [], backedUpAt: 0 }
    await sources.put(vault.id, { ...latest, ...change }, true)
  }
  // A backup that is interrupted may be taken up again without its flags.
  if (exclusions.patterns.length + exclusions.lists.length > 0) await remember(toRemembered(meanwhile))
  const result = await backUpInto(context, vault, request)

  const schedule = (await sources.get(vault.id))?.schedule
  await remember({
    ...toRemembered(exclusions),
    name: vault.name,
    ...place,
    skipped: result.skipped.map(each => nameToBytes(each.path)),
    backedUpAt: Math.floor(context.now()),
    schedule: schedule && { ...schedule, problem: undefined }
  })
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
  const request = { files: context.userFiles(context.signal), path, dryRun: options.dryRun === true, onProgress }
  codeFlagsIn(options)
  // The walk refuses a repo, or what is neither file nor folder, before any vault is made.
  for await (const _ of walk(treeOf({ ...request, exclude: [] }, [], []))) break
  if (context.network.isolation() !== undefined) await context.network.gather()
  const isolation = context.network.isolation()
  if (isolation !== undefined) throw isolation

  return await context.vaults.exclusively(`named ${name}`, name, async () => {
    const existing = await findVault(context, name)
    if (existing === undefined) checkVaultName(name)
    const vault = existing ?? { ...(await vaultWithId(context, toHex(context.random(16)))), name }
    try {
      return await withVault(context, vault, locked => backUpByHand(context, locked, options, request))
    } finally {
      if (existing === undefined && request.dryRun) await VaultCache.remove(context, vault.id)
    }
  })
}

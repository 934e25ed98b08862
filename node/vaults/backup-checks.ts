// What a backup refuses without the user's word, and what it says of a version that it has stored.
import { WeftError } from '../../protocols/errors.ts'
import { quoted } from '../../protocols/format/names.ts'
import type { VersionNote } from '../../protocols/format/vault-note.ts'
import { formatSize, plural } from '../base/units.ts'
import type { BackupResult } from '../contract/vault-results.ts'
import { choosePlacement } from '../objects/write/store-object.ts'
import { foldIfBehind } from './buckets/fold.ts'
import { canBeRead } from './prune/holds.ts'
import type { VaultContext } from './state/context.ts'
import { afresh, type Vault } from './state/vault.ts'
import { judgeVersions, type VersionRef } from './verdict.ts'
import { isLargeLoss } from './write/losses.ts'
import type { Findings } from './write/version-note.ts'

const ALONE = 'its newest version will then be of this path alone, and the earlier ones stay'

function unconfirmed(problem: string, advice: string): WeftError {
  return new WeftError('unconfirmed', `${problem}\n${advice}, or back up once by hand with --yes: ${ALONE}.`)
}

/** The caller has the vault's lock. Returns it with all that S3 has written in a version. */
export async function unlessS3Writes(context: VaultContext, known: Vault, yes: boolean): Promise<Vault> {
  const vault = await foldIfBehind(context, known)
  if (yes || vault.versions.at(-1)?.note.droppedAt === undefined) return vault
  throw unconfirmed(`The vault ${quoted(vault.name)} has been written over S3.`, 'Name another vault with --vault')
}

export function requireSameSource(vault: Vault, source: string, isKnownToDiffer: boolean): void {
  if (!isKnownToDiffer && (vault.versions.at(-1)?.note.source ?? source) === source) return
  const problem = `The vault ${quoted(vault.name)} is a backup of another path, perhaps on an earlier machine.`
  throw unconfirmed(problem, 'Name another vault with --vault')
}

/** A folder that is empty, or that has little of what it had and is on another machine or disk, is not the same folder. */
export function requireAsItWas(
  { me }: VaultContext,
  vault: Vault,
  path: string,
  { before, hasMoved, turnover, ...found }: Findings & { before: VersionNote; hasMoved: boolean }
): void {
  const describe = ({ files, size }: Pick<VersionNote, 'files' | 'size'>): string =>
    `${plural(files, 'file')} of ${formatSize(size)}`
  if (found.files === 0 && before.files > 0)
    throw unconfirmed(`${quoted(path)} is empty, and had ${describe(before)}, so nothing was stored.`, 'Mount its disk')
  // However few the files: a vault may be of one small one.
  const isAllGone = turnover.gone.files > 0 && turnover.gone.files === turnover.before.files
  if (hasMoved && (isAllGone || isLargeLoss(turnover)))
    throw unconfirmed(
      `${quoted(path)} is on another file system than it was, and lacks much of what it had, so nothing was stored.`,
      'Mount its disk'
    )
  if (isLargeLoss(turnover) && (before.machine ?? me.peer) !== me.peer)
    throw unconfirmed(
      `The vault ${quoted(vault.name)} has ${describe(before)} from another machine, and this folder lacks much of that.`,
      'Restore it first, name another vault with --vault'
    )
}

/** One that is off may well take shares. */
async function mayAnotherTakeShares(context: VaultContext, { settings }: Vault): Promise<boolean> {
  const { roster, mesh } = context.network
  const isOther = ({ member }: { member: string }): boolean => member !== context.me.member
  const others = roster.peers().filter(each => isOther(each) && !roster.isRevoked(each) && !each.card.value.left)
  if (others.some(({ peer }) => !mesh.online().includes(peer))) return true
  const placement = await choosePlacement(context, settings.flags, 0).catch(() => undefined)
  return placement?.candidates.some(isOther) === true
}

/** Of the version that a backup gives out. A dry run that finds changes has none. */
export async function restorabilityOf(
  context: VaultContext,
  known: Vault,
  version: VersionRef | undefined
): Promise<Pick<BackupResult, 'survives' | 'restorable'> & { warning?: string }> {
  if (version === undefined) return { survives: null, restorable: true }
  const vault = await afresh(context, known)
  const verdict = (await judgeVersions(context, vault, [version])).get(version.locator)
  const survives = verdict?.survives ?? 0
  if (!canBeRead(verdict))
    return {
      survives,
      restorable: false,
      warning:
        'This version cannot be restored just now: members who have parts of it are offline. ' +
        'Those parts are sent again if they stay away for three days, or at once with --resend.'
    }
  if (verdict?.needsThisMachine !== true) return { survives, restorable: true }
  const restorable = !(await mayAnotherTakeShares(context, vault))
  const why = restorable ? 'no other member takes shares' : 'too few other members are online'
  return { survives, restorable, warning: `This version cannot be restored without this machine, since ${why}.` }
}

// A vault's exclusions stay until a backup by hand gives others, so that forgetting a flag stores nothing private.
import { WeftError } from '../../../protocols/errors.ts'
import { hasEscapedBytes, nameFromBytes, nameToBytes, quoted } from '../../../protocols/format/names.ts'
import type { Source } from '../../../protocols/vault/history.ts'
import type { BackupOptions } from '../../contract/operations.ts'
import type { GivenPattern } from '../../files/exclusions.ts'
import type { GivenExclusions } from '../../files/given-patterns.ts'
import type { VaultContext } from '../state/context.ts'
import type { Vault } from '../state/vault.ts'
import { activeLink } from './link.ts'

const MAX_NAMED = 5
const NONE: GivenExclusions = { patterns: [], lists: [] }

export function someOf(patterns: readonly string[]): string {
  const named = patterns.slice(0, MAX_NAMED).map(quoted).join(', ')
  return patterns.length > MAX_NAMED ? `${named} and ${patterns.length - MAX_NAMED} more` : named
}

function describe({ patterns, lists }: GivenExclusions): string {
  const inLists = lists.length === 0 ? [] : [`what ${someOf(lists)} lists`]
  return [...(patterns.length === 0 ? [] : [someOf(patterns)]), ...inLists].join(', and ')
}

function unconfirmed(vault: Vault, problem: string, advice: string): WeftError {
  return new WeftError('unconfirmed', `The vault ${quoted(vault.name)} has a link, ${problem}.\n${advice}`)
}

/** What exclusions come to, in the folder that is backed up and as it is now. */
type Resolve = (given: GivenExclusions) => Promise<GivenPattern[]>

interface Chosen {
  exclusions: GivenExclusions
  patterns: GivenPattern[]
  /** They hold until the backup has ended, since only then is the user told which were dropped. */
  meanwhile: GivenExclusions
  notes: string[]
}

/** A slash within a pattern ties it to the top, as one in front does. */
function anchoredForm(pattern: string): string {
  return /^[^/].*\/./s.test(pattern) ? `/${pattern}` : pattern
}

/**
 * The earlier exclusions that `patterns` do not repeat, and what they came to. It goes by meaning: the same words from
 * another working folder may leave out something else.
 */
async function droppedFrom(
  before: GivenExclusions,
  patterns: readonly GivenPattern[],
  resolve: Resolve
): Promise<GivenExclusions & { meanings: string[] }> {
  const kept = new Set(patterns.map(({ pattern }) => anchoredForm(pattern)))
  /** Nothing if that can no longer be told. */
  const lostOf = (object: Partial<GivenExclusions>): Promise<string[] | undefined> =>
    resolve({ ...before, ...NONE, ...object }).then(
      earlier =>
        earlier.map(({ pattern }) => pattern).filter(each => !each.startsWith('!') && !kept.has(anchoredForm(each))),
      () => undefined
    )
  const ofPatterns = await Promise.all(before.patterns.map(pattern => lostOf({ patterns: [pattern] })))
  const ofLists = await Promise.all(before.lists.map(list => lostOf({ lists: [list] })))
  return {
    patterns: before.patterns.filter((_, i) => ofPatterns[i]?.length !== 0),
    lists: before.lists.filter((_, i) => ofLists[i]?.length !== 0),
    meanings: [...ofPatterns, ...ofLists].flatMap(lost => lost ?? [])
  }
}

/** What a backup by hand leaves out, and what to tell the user of that. `before` is absent if no earlier ones are known. */
export async function exclusionsFor(
  context: VaultContext,
  vault: Vault,
  before: GivenExclusions | undefined,
  { exclude, excludeFrom, cwd, home, yes, dryRun }: BackupOptions,
  resolve: Resolve
): Promise<Chosen> {
  const wouldPublish = yes !== true && dryRun !== true && activeLink(context, vault) !== undefined
  if (exclude === undefined && excludeFrom === undefined) {
    if (before === undefined && wouldPublish)
      throw unconfirmed(
        vault,
        'and this peer does not know what its backups have left out',
        'Give the exclusions again, or --no-exclude for none.'
      )
    const exclusions = before ?? NONE
    const kept = describe(exclusions)
    const notes = kept === '' ? [] : [`Left out as before: ${kept}. Other exclusions, or --no-exclude, change that.`]
    return { exclusions, patterns: await resolve(exclusions), meanwhile: exclusions, notes }
  }

  const exclusions = { patterns: exclude ?? [], lists: excludeFrom ?? [], cwd, home }
  const patterns = await resolve(exclusions)
  const { meanings, ...earlier } = await droppedFrom(before ?? NONE, patterns, resolve)
  const chosen = { exclusions, patterns, meanwhile: { ...exclusions, patterns: [...exclusions.patterns, ...meanings] } }
  const dropped = describe(earlier)
  if (dropped === '') return { ...chosen, notes: [] }
  if (wouldPublish)
    throw unconfirmed(
      vault,
      `which would show what has been left out so far: ${dropped}`,
      'Give those exclusions too, or add --yes.'
    )
  return { ...chosen, notes: [`These exclusions replace the earlier ones. No longer left out: ${dropped}.`] }
}

type Remembered = Pick<Source, 'exclude' | 'excludeFrom' | 'cwd' | 'home'>

export function toRemembered({ patterns, lists, cwd, home }: GivenExclusions): Remembered {
  return {
    exclude: patterns.map(pattern => (hasEscapedBytes(pattern) ? nameToBytes(pattern) : pattern)),
    excludeFrom: lists.map(nameToBytes),
    cwd: cwd === undefined ? undefined : nameToBytes(cwd),
    home: home === undefined ? undefined : nameToBytes(home)
  }
}

export function fromRemembered({ exclude, excludeFrom = [], cwd, home }: Remembered): GivenExclusions {
  return {
    patterns: exclude.map(pattern => (typeof pattern === 'string' ? pattern : nameFromBytes(pattern))),
    lists: excludeFrom.map(nameFromBytes),
    cwd: cwd && nameFromBytes(cwd),
    home: home && nameFromBytes(home)
  }
}

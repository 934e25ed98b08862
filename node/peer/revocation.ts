// A revoked member's shares count for nothing from then on, so a revocation is a loss for all who store with it.
// The same goes for a retired machine.
import { WeftError } from '../../protocols/errors.ts'
import { objectName } from '../../protocols/format/header.ts'
import { plural } from '../base/units.ts'
import type { Holdings } from '../holder/disk/holdings.ts'
import { objectsAmong } from '../holder/disk/share-store.ts'
import type { CatalogueContext } from '../objects/catalogue/context.ts'
import { outlineOf, type Outline, type SlotHolder, type Summary } from '../objects/catalogue/summary.ts'

const OWNERS_NAMED = 5

type Copy = Outline & Partial<Pick<Summary, 'own' | 'findings'>>

/** What this peer owns, keeps and holds, each object as its copies. */
async function knownObjects({ catalogue }: CatalogueContext, holdings: Holdings): Promise<Copy[][]> {
  const copies = new Map<string, Copy>((await catalogue.summaries()).map(summary => [objectName(summary), summary]))
  for (const key of objectsAmong(holdings.store.all())) {
    const manifest = copies.has(objectName(key)) ? undefined : await holdings.manifest(key)
    if (manifest !== undefined) copies.set(objectName(key), outlineOf(manifest))
  }
  const objects = new Map<string, Copy[]>()
  for (const copy of copies.values()) {
    const name = objectName({ locator: copy.own?.locator ?? copy.locator, owner: copy.owner })
    objects.set(name, [...(objects.get(name) ?? []), copy])
  }
  return [...objects.values()]
}

/** Whether an object may be readable as things are, and cannot be counted on without the slots that `goes` picks. */
function dependsOn(
  { network: { roster }, standingOf }: CatalogueContext,
  copies: Copy[],
  goes: (slot: SlotHolder) => boolean
): boolean {
  const counts = (slot: SlotHolder): boolean => !roster.isVoid(slot)
  const isSound = ({ findings = [] }: Copy, slot: SlotHolder): boolean =>
    counts(slot) && standingOf(slot.member) !== 'banned' && !findings.some(({ share }) => share === slot.share)
  const helps = (copy: Copy): boolean =>
    copy.slots.filter(counts).length >= copy.code.k && copy.slots.some(slot => goes(slot) && counts(slot))
  const standsWithout = (copy: Copy): boolean =>
    copy.slots.filter(slot => !goes(slot) && isSound(copy, slot)).length >= copy.code.k
  return copies.some(helps) && !copies.some(standsWithout)
}

function nameOf({ network: { roster } }: CatalogueContext, member: string): string {
  return roster.nameOf(member) ?? member.slice(0, 12)
}

/** As in "2 objects of ana, ben". Returns undefined if this peer knows of none. Those of `ignored` do not count. */
export async function unreadableWithout(
  context: CatalogueContext,
  holdings: Holdings,
  goes: (slot: SlotHolder) => boolean,
  ignored?: string
): Promise<string | undefined> {
  const { roster } = context.network
  const owners = (await knownObjects(context, holdings))
    .filter(([{ owner }]) => owner !== ignored && !roster.isRevoked({ member: owner }))
    .filter(copies => dependsOn(context, copies, goes))
    .map(([{ owner }]) => owner)
  if (owners.length === 0) return undefined
  const names = [...new Set(owners)].map(owner => nameOf(context, owner)).sort()
  const whose = names.slice(0, OWNERS_NAMED).join(', ') + (names.length > OWNERS_NAMED ? ' and others' : '')
  return `${plural(owners.length, 'object')} of ${whose}`
}

/** Throws if revoking a member would leave another's object unreadable, as far as this peer knows. */
export async function requireSpareMember(context: CatalogueContext, holdings: Holdings, member: string): Promise<void> {
  const objects = await unreadableWithout(context, holdings, slot => slot.member === member, member)
  if (objects === undefined) return
  throw new WeftError(
    'not-allowed',
    `Revoking ${nameOf(context, member)} would leave ${objects} unreadable for good, so nobody was revoked.\n` +
      'Have that member run `weft leave` first, or wait until the owners have repaired what is lost. `--force` revokes all the same.'
  )
}

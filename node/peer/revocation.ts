// A revoked member's shares count for nothing from then on, so a revocation is a loss for all who store with it.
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

/** Whether an object may be readable as things are, and cannot be counted on without the member. */
function dependsOn({ network: { roster }, standingOf }: CatalogueContext, copies: Copy[], member: string): boolean {
  const counts = (slot: SlotHolder): boolean => !roster.isVoid(slot)
  const isSound = ({ findings = [] }: Copy, slot: SlotHolder): boolean =>
    counts(slot) && standingOf(slot.member) !== 'banned' && !findings.some(({ share }) => share === slot.share)
  const helps = (copy: Copy): boolean =>
    copy.slots.filter(counts).length >= copy.code.k && copy.slots.some(slot => slot.member === member && counts(slot))
  const standsWithout = (copy: Copy): boolean =>
    copy.slots.filter(slot => slot.member !== member && isSound(copy, slot)).length >= copy.code.k
  return copies.some(helps) && !copies.some(standsWithout)
}

/** Throws if revoking a member would leave another's object unreadable, as far as this peer knows. */
export async function requireSpareMember(context: CatalogueContext, holdings: Holdings, member: string): Promise<void> {
  const { roster } = context.network
  const owners = (await knownObjects(context, holdings))
    .filter(([{ owner }]) => owner !== member && !roster.isRevoked({ member: owner }))
    .filter(copies => dependsOn(context, copies, member))
    .map(([{ owner }]) => owner)
  if (owners.length === 0) return
  const nameOf = (each: string): string => roster.nameOf(each) ?? each.slice(0, 12)
  const names = [...new Set(owners)].map(nameOf).sort()
  const whose = names.slice(0, OWNERS_NAMED).join(', ') + (names.length > OWNERS_NAMED ? ' and others' : '')
  throw new WeftError(
    'not-allowed',
    `Revoking ${nameOf(member)} would leave ${plural(owners.length, 'object')} of ${whose} unreadable for good, so nobody was revoked.\n` +
      'Have that member run `weft leave` first, or wait until the owners have repaired what is lost. `--force` revokes all the same.'
  )
}

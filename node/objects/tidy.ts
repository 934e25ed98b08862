import { holdersOf } from '../../protocols/format/manifest.ts'
import { Chore } from '../base/chore.ts'
import { MINUTE_MS } from '../base/units.ts'
import type { Context } from './context.ts'
import { sightings } from './list.ts'
import { healthOf } from './presence.ts'
import { deleteObject, retryDeletions } from './remove.ts'

/**
 * A `put` that a crash interrupted is kept if it can be read,
 * and deleted only when its holders themselves say that it never can be. Says whether none is left.
 */
async function settleUnfinished (context: Context): Promise<boolean> {
  let undecided = false
  for await (const [, sight] of sightings(context, listing => listing.unfinished === true)) {
    const { value: key } = sight.manifest.header
    if (healthOf(sight) !== 'lost') await context.catalogue.update(key, listing => ({ ...listing, unfinished: undefined }))
    else if (sight.outcomes.filter(outcome => outcome !== 'lost').length < key.shape.code.k) await deleteObject(context, key, holdersOf(sight.manifest))
    else undecided = true
  }
  return !undecided
}

/** Finishes what a crash or an absent holder left undone. */
export function tidier (base: Omit<Context, 'signal'>): Chore {
  let settled = false
  const chore = new Chore('tidy', () => 5 * MINUTE_MS, base.log, async signal => {
    await retryDeletions({ ...base, signal })
    settled ||= await settleUnfinished({ ...base, signal })
  })
  base.network.mesh.on('connected', () => { chore.soon(500) })
  return chore
}

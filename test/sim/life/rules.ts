// What a user takes the rules of retention to mean, by the true time.
import { DAY_MS } from '../../../node/base/units.ts'

/** Those of `versions`, oldest first, that no rule keeps. */
export function dispensable(versions, { keepLast = 1, keepDaily = 0, keepWithin = -1 }) {
  const dayOf = ({ madeAt }) => Math.floor(madeAt / DAY_MS)
  const days = [...new Set(versions.map(dayOf))].toReversed().slice(0, keepDaily)
  return versions.filter((version, i) => {
    const next = versions[i + 1]
    if (next === undefined) return false
    if (versions.slice(i + 1).some(({ digest }) => digest === version.digest)) return true
    const endsItsDay = days.includes(dayOf(version)) && dayOf(next) !== dayOf(version)
    return i < versions.length - keepLast && !endsItsDay && Date.now() - next.madeAt > keepWithin
  })
}

const LEAST_FILES = 5
const USUAL_FROM = 3
const EARLY_CHANGES = 8

/** Whether so much of `before` is gone in `after` that Weft holds it. */
export function isLargeChange(before, after) {
  const paths = Object.keys(before)
  const changed = paths.filter(path => before[path] !== after[path]).length
  return 3 * changed >= paths.length && changed >= Math.min(LEAST_FILES, Math.max(3, paths.length))
}

export function largeChangesIn(versions) {
  return versions.filter((version, i) => i > 0 && isLargeChange(versions[i - 1].tree, version.tree)).length
}

export const isUsedToRewriting = versions => largeChangesIn(versions) >= USUAL_FROM

/** The hold for it lapses if rewriting turns out to be the vault's habit. */
export const EARLY_RANSOMWARE = 'ransomware in a young or small vault'

/** What to call ransomware that strikes now. Returns undefined if rewriting is usual for the vault. */
export function ransomwareFate(versions) {
  if (isUsedToRewriting(versions)) return undefined
  const changes = versions.filter((version, i) => version.digest !== versions[i - 1]?.digest).length - 1
  const files = Object.keys(versions.at(-1)?.tree ?? {}).length
  return changes < EARLY_CHANGES || files < LEAST_FILES ? EARLY_RANSOMWARE : 'ransomware'
}

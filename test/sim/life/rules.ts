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

/** Whether so much of `before` is gone in `after` that Weft holds it. */
export function isLargeChange(before, after) {
  const paths = Object.keys(before)
  const changed = paths.filter(path => before[path] !== after[path]).length
  return changed > 0 && 3 * changed >= paths.length && changed >= Math.min(LEAST_FILES, paths.length)
}

export function largeChangesIn(versions) {
  return versions.filter((version, i) => i > 0 && isLargeChange(versions[i - 1].tree, version.tree)).length
}

/** Whether the rewriting of the files in `tree` is large, in a vault that is not used to that. */
export function isUnusual(versions, machine, tree) {
  const last = versions.findLast(version => version.machine === machine)?.tree ?? {}
  const spared = Object.fromEntries(
    Object.entries(last).filter(([path]) => machine.folder.files.has(path) && !(path in tree))
  )
  return isLargeChange(last, spared) && largeChangesIn(versions) < USUAL_FROM
}

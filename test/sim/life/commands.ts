import { concat } from '../../../node/base/byte-reader.ts'
import { MINUTE_MS } from '../../../node/base/units.ts'
import { WeftError } from '../../../protocols/errors.ts'
import { digestOf } from '../world/folder.ts'
import { Violation } from './oracle.ts'

/** After this long the user presses Ctrl-C. */
const PATIENCE_MS = 3 * MINUTE_MS

/** Gives the result, or the error as `failure`. While the power is on, any error but one of Weft's own is a bug. */
export async function command({ world, oracle }, machine, what, run) {
  const { peer } = machine
  if (peer === undefined) return { failure: { code: 'peer-gone' } }
  const impatience = new AbortController()
  const timer = setTimeout(() => impatience.abort(), PATIENCE_MS)
  try {
    const result = await run(peer, { signal: impatience.signal })
    if (machine.peer !== peer) throw new Error('the power is off')
    world.tell(`${machine.name}: ${what}${result?.id === undefined ? '' : ` → ${result.id.slice(-6)}`}`)
    return { result }
  } catch (failure) {
    if (failure instanceof Violation) throw failure
    machine.lastFailure = failure
    const isCut = machine.peer !== peer
    world.tell(`${machine.name}: ${what} ${isCut ? 'is cut short' : `fails: ${failure.code}`}`)
    if (!isCut && !impatience.signal.aborted && (!(failure instanceof WeftError) || failure.code === 'internal'))
      oracle.fail('errors', `${what}: ${(failure.cause ?? failure).stack}`)
    return { failure }
  } finally {
    clearTimeout(timer)
  }
}

/** The ID that a reference leads to, its files, and their digests. */
export async function read(peer, reference, options) {
  const download = await peer.get(reference, options)
  const files = new Map()
  for await (const { path, content } of download.entries())
    if (content !== undefined) files.set(path, await concat(content))
  const tree = Object.fromEntries([...files].map(([path, bytes]) => [path, digestOf(bytes)]).sort())
  return { id: download.id, warnings: download.warnings ?? [], files, tree }
}

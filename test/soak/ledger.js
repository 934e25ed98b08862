// What the swarm has promised the users of the soak, and the rules by which their operations may fail.
import assert from 'node:assert/strict'
import { createHash } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'

/** An operation that takes this long counts as hung. */
const HUNG_MS = 240_000

export const digestOf = bytes => createHash('sha256').update(bytes).digest('hex')

/** By path, the digest of each file. */
export async function filesIn(download) {
  const files = {}
  for await (const { path, content } of download.entries()) {
    const hash = createHash('sha256')
    for await (const chunk of content ?? []) hash.update(chunk)
    if (content !== undefined) files[path] = hash.digest('hex')
  }
  return files
}

export class Ledger {
  /** By ID: `{ owner, kind, files }` for all that was acknowledged, and never asked to be removed. */
  promised = new Map()
  /** IDs whose removal was acknowledged. */
  removed = new Set()
  /** Operations that succeeded, by kind, and those that were refused for a good reason. */
  counts = { refused: 0 }
  /** The peers whose own operations may fail just now. */
  harmed = new Set()

  ids(kind, owner = undefined) {
    const matches = ([, each]) => each.kind === kind && each.owner === (owner ?? each.owner)
    return [...this.promised].filter(matches).map(([id]) => id)
  }

  async read(client, id, options) {
    const { files } = this.promised.get(id)
    const download = await client.get(id, options)
    assert.deepEqual(await filesIn(download), files, 'a read returned wrong bytes')
    return download
  }

  /** Runs `work` on peer `who`. It may fail only if that peer is harmed, or if `isExcused` says so. */
  async attempt(kind, who, work, isExcused = () => false) {
    const signal = AbortSignal.timeout(HUNG_MS)
    const hang = sleep(HUNG_MS + 1000, undefined, { ref: false }).then(() => assert.fail('it hangs'))
    try {
      await Promise.race([work(signal), hang])
      this.counts[kind] = (this.counts[kind] ?? 0) + 1
    } catch (error) {
      if (error instanceof assert.AssertionError || signal.aborted || !(this.harmed.has(who) || isExcused(error)))
        throw new Error(`${kind} on peer ${who} failed: ${error.message}`, { cause: error })
      this.counts.refused++
    }
  }

  /** A write may be refused while any peer is harmed, but not for a bug. */
  async attemptWrite(kind, who, work) {
    const isBug = ({ code, message }) => code === 'internal' || message.includes('InternalError')
    await this.attempt(kind, who, work, error => this.harmed.size > 0 && !isBug(error))
  }
}

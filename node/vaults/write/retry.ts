import { setTimeout as sleep } from 'node:timers/promises'
import { WeftError } from '../../../protocols/errors.ts'
import { HOUR_MS } from '../../base/units.ts'
import { childController } from '../../base/waiting.ts'
import { FilledUp } from '../../objects/write/store-object.ts'
import type { SwarmContext } from '../../swarm/context.ts'
import { PackCheckFailed } from './store-version.ts'

/** Counted while this machine is awake, since the last pack was stored. */
const OFFLINE_MS = HOUR_MS
const MAX_FAILURES = 5
const FIRST_PAUSE_MS = 500
const LONGEST_PAUSE_MS = 15_000

export interface RetryPolicy {
  /** Changes whenever something has been stored for good. */
  progress: () => number
  onWait: () => void
}

/**
 * Tries `work` again after a holder fails or fills up, the machine sleeps or the network goes away. Each try has a signal of its own.
 */
export async function withRetries<Context extends SwarmContext, T>(
  context: Context,
  { progress, onWait }: RetryPolicy,
  work: (context: Context) => Promise<T>
): Promise<T> {
  let since = { progress: progress(), failures: 0, waitedMs: 0 }
  let failedChecks = 0
  async function pause(): Promise<void> {
    const ms = Math.min(LONGEST_PAUSE_MS, FIRST_PAUSE_MS + since.waitedMs / 2)
    onWait()
    await sleep(ms, undefined, { signal: context.signal })
    await context.network.gather()
    since.waitedMs += ms
  }

  for (;;) {
    const controller = childController(context.signal)
    try {
      return await work({ ...context, signal: controller.signal })
    } catch (error) {
      const mayPass =
        error instanceof WeftError &&
        (error instanceof FilledUp || ['no-peers', 'holder-failed', 'too-few-members'].includes(error.code))
      if (!mayPass || context.signal.aborted) throw error
      if (progress() !== since.progress) since = { progress: progress(), failures: 0, waitedMs: 0 }
      if (++since.failures > MAX_FAILURES || (error instanceof PackCheckFailed && ++failedChecks > MAX_FAILURES))
        throw error
      context.log.info({ code: error.code }, 'a backup was interrupted, and will go on')
      await pause()
      while (context.network.isolation()?.code === 'no-peers') {
        if (since.waitedMs >= OFFLINE_MS) throw error
        since.failures = 0
        await pause()
      }
    } finally {
      controller.abort()
    }
  }
}

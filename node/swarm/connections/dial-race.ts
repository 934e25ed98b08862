import type { Connection } from '@libp2p/interface'
import type { TransportManager } from '@libp2p/interface-internal'
import { multiaddr } from '@multiformats/multiaddr'
import { ignore } from '../../base/environment.ts'
import { atMost, onAbort, within } from '../../base/waiting.ts'
import { AUTHENTICATED } from './gate.ts'
import { CIRCUITS_PER_CONNECTION } from '../patches/relay-flow.ts'

/** An address that has neither answered nor failed in this time is joined by the next. */
const HEAD_START_MS = 150

/**
 * One dial of one peer at all its addresses. libp2p's own dial waits out each silent address before it tries the next.
 * The first attempt at which the peer proves who it is ends the others, so the peer admits only one connection.
 */
class Race {
  readonly #transports: TransportManager
  readonly #deadline: AbortSignal
  /** Aborting one of these also destroys a socket that has long been connected, so each leaves when it settles. */
  readonly #underWay = new Set<AbortController>()
  #decided = false

  constructor(transports: TransportManager, deadline: AbortSignal) {
    this.#transports = transports
    this.#deadline = deadline
    onAbort(deadline, () => {
      this.#decide()
    })
  }

  async run(addresses: readonly string[], headStartMs: number): Promise<Connection> {
    const attempts: Array<Promise<Connection>> = []
    for (const address of addresses) {
      if (this.#decided) break
      const attempt = this.#attempt(address)
      attempts.push(attempt)
      await atMost(headStartMs, Promise.race([attempt, Promise.any(attempts)]))
    }
    const connection = await Promise.any(attempts).catch(ignore)
    if (connection !== undefined) return connection
    this.#deadline.throwIfAborted()
    throw new Error(`the peer cannot be reached at any of its ${addresses.length} known addresses`)
  }

  async #attempt(address: string): Promise<Connection> {
    const controller = new AbortController()
    const options = {
      signal: controller.signal,
      // For a reader, which has no relay service to take this limit from.
      maxOutboundStreams: CIRCUITS_PER_CONNECTION,
      onProgress: ({ type }: { type: string }) => {
        if (type === AUTHENTICATED && !this.#decided) this.#decide(controller)
      }
    }
    this.#underWay.add(controller)
    try {
      return await this.#transports.dial(multiaddr(address), options)
    } finally {
      this.#underWay.delete(controller)
    }
  }

  #decide(winner?: AbortController): void {
    this.#decided = true
    for (const controller of this.#underWay) if (controller !== winner) controller.abort()
  }
}

/** Opens a new connection at whichever address answers first. Each address ends in the peer's ID. */
export async function dialFirstToAnswer(
  transports: TransportManager,
  addresses: readonly string[],
  ms: number,
  signal: AbortSignal
): Promise<Connection> {
  // Even the last address gets half of the time.
  const headStartMs = Math.min(HEAD_START_MS, ms / 2 / addresses.length)
  return await within(ms, signal, async deadline => await new Race(transports, deadline).run(addresses, headStartMs))
}

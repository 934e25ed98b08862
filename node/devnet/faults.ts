import { setTimeout as sleep } from 'node:timers/promises'
import type { Parts } from '../assemble.ts'
import { ignore } from '../base/environment.ts'
import type { Share, ShareInfo, ShareStore } from '../holder/share-store.ts'
import type { Channel } from '../swarm/channel.ts'
import type { Transport } from '../swarm/transport.ts'
import type { FaultKind } from './fault-kinds.ts'
import { colluding, otherShare, polluted, pollutedOnce } from './faulty-shares.ts'
import { slander } from './slander.ts'

const SLOW_BYTES_PER_MS = 100
const SLANDER_MS = 3000

/** `base`, with some of its methods replaced. */
function overriding<T extends object> (base: T, overrides: Partial<T>): T {
  return new Proxy(base, {
    get (target, name) {
      const value: unknown = Reflect.get(overrides, name) ?? Reflect.get(target, name)
      return typeof value === 'function' ? value.bind(target) as unknown : value
    }
  })
}

/** Makes one peer misbehave by wrapping the store and the transport that it is given. The peer's own code knows nothing of it. */
export class Faults {
  readonly #shareFolders: () => readonly string[]
  #kind: FaultKind = 'none'
  #slandering?: NodeJS.Timeout
  #freeAt = 0

  /** `shareFolders` are those of the whole local swarm, from which a replayer steals. */
  constructor (shareFolders: () => readonly string[]) {
    this.#shareFolders = shareFolders
  }

  /** Takes effect at once for streams that are opened from now on. `hang` and `slow` also catch those under way. */
  async set (kind: FaultKind, parts: Parts): Promise<void> {
    this.#kind = kind
    clearInterval(this.#slandering)
    if (kind !== 'slander') return
    this.#slandering = setInterval(() => { slander(parts).catch(ignore) }, SLANDER_MS).unref()
    await slander(parts)
  }

  readonly store = (plain: ShareStore): ShareStore => overriding(plain, {
    open: async info => {
      const share = await plain.open(info)
      return share && await this.#falsified(share, info)
    }
  })

  readonly transport = (plain: Transport): Transport => overriding(plain, {
    handle: async (protocol, handler) => {
      await plain.handle(protocol, async (channel, caller) => {
        channel.pacers.push(async bytes => { await this.#pace(channel, bytes) })
        await this.#pace(channel, 0)
        await handler(channel, caller)
      })
    }
  })

  async #falsified (share: Share, info: ShareInfo): Promise<Share> {
    if (this.#kind === 'pollute') return polluted(share)
    if (this.#kind === 'pollute-once') return pollutedOnce(share, info)
    if (this.#kind === 'collude') return colluding(share)
    const other = this.#kind === 'replay' ? await otherShare(info, this.#shareFolders()) : undefined
    if (other !== undefined) await share.close()
    return other ?? share
  }

  async #pace (channel: Channel, bytes: number): Promise<void> {
    while (this.#kind === 'hang') {
      channel.throwIfBroken()
      await sleep(200)
    }
    if (this.#kind !== 'slow') return
    this.#freeAt = Math.max(this.#freeAt, performance.now()) + bytes / SLOW_BYTES_PER_MS
    while (this.#kind === 'slow' && performance.now() < this.#freeAt) await sleep(Math.min(100, this.#freeAt - performance.now()))
  }
}

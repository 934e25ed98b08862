import { setTimeout as sleep } from 'node:timers/promises'
import { HELP } from '../../protocols/wire/help.ts'
import type { Parts } from '../peer/assemble.ts'
import { ignore } from '../base/environment.ts'
import type { Share, ShareInfo, ShareStore, Upload } from '../holder/disk/share-store.ts'
import type { Channel } from '../swarm/streams/channel.ts'
import type { Transport } from '../swarm/streams/transport.ts'
import { DroppedShares } from './dropped-shares.ts'
import type { FaultKind } from './fault-kinds.ts'
import { colluding, otherShare, polluted, pollutedOnce, scramble } from './faulty-shares.ts'
import { slander } from './slander.ts'

const SLOW_BYTES_PER_MS = 100
const SLANDER_MS = 3000

/** `base`, with some of its methods replaced. */
function overriding<T extends object>(base: T, overrides: Partial<T>): T {
  return new Proxy(base, {
    get(target, name) {
      const value: unknown = Reflect.get(overrides, name) ?? Reflect.get(target, name)
      return typeof value === 'function' ? (value.bind(target) as unknown) : value
    }
  })
}

function withScrambledBulk(channel: Channel): Channel {
  return overriding(channel, {
    async sendBulk(...parts) {
      const bytes = Buffer.concat(parts)
      scramble(bytes)
      await channel.sendBulk(bytes)
    }
  })
}

/**
 * Makes one peer misbehave by wrapping the store and the transport that it is given. The peer's own code knows nothing
 * of it.
 */
export class Faults {
  readonly #shareFolders: () => readonly string[]
  #kind: FaultKind = 'none'
  #slandering?: NodeJS.Timeout
  #dropped?: DroppedShares
  #freeAt = 0

  /** `shareFolders` are those of the whole local swarm, from which a replayer steals. */
  constructor(shareFolders: () => readonly string[]) {
    this.#shareFolders = shareFolders
  }

  /** Takes effect at once for streams that are opened from now on. `hang` and `slow` also catch those under way. */
  async set(kind: FaultKind, parts: Parts): Promise<void> {
    this.#kind = kind
    clearInterval(this.#slandering)
    if (kind !== 'drop') this.#dropped?.ownUp()
    else for (const info of parts.holder.holdings.store.all()) await this.#dropped?.drop(info)
    if (kind !== 'slander') return
    this.#slandering = setInterval(() => {
      slander(parts).catch(ignore)
    }, SLANDER_MS).unref()
    await slander(parts)
  }

  readonly store = (plain: ShareStore): ShareStore => {
    const pretence = (this.#dropped = new DroppedShares(plain)).overrides()
    return overriding(plain, {
      ...pretence,
      open: async info => {
        const share = await pretence.open(info)
        return share && (await this.#falsified(share, info))
      },
      begin: async alpha => this.#falsifiedUpload(await plain.begin(alpha))
    })
  }

  readonly transport = (plain: Transport): Transport =>
    overriding(plain, {
      handle: async (protocol, handler) => {
        await plain.handle(protocol, async (channel, caller) => {
          channel.pacers.push(async bytes => {
            await this.#pace(channel, bytes)
          })
          await this.#pace(channel, 0)
          await handler(
            protocol === HELP && this.#kind === 'pollute-repair' ? withScrambledBulk(channel) : channel,
            caller
          )
        })
      }
    })

  async #falsified(share: Share, info: ShareInfo): Promise<Share> {
    if (this.#kind === 'pollute') return polluted(share)
    if (this.#kind === 'pollute-once') return pollutedOnce(share, info)
    if (this.#kind === 'collude') return colluding(share, info)
    const other = this.#kind === 'replay' ? await otherShare(info, this.#shareFolders()) : undefined
    if (other !== undefined) await share.close()
    return other ?? share
  }

  #falsifiedUpload(upload: Upload): Upload {
    return overriding(upload, {
      view: layout => (this.#kind === 'pollute' ? polluted(upload.view(layout)) : upload.view(layout)),
      commit: async (manifest, slot) => {
        const info = await upload.commit(manifest, slot)
        if (this.#kind === 'drop') await this.#dropped?.drop(info)
        return info
      }
    })
  }

  async #pace(channel: Channel, bytes: number): Promise<void> {
    while (this.#kind === 'hang') {
      channel.throwIfBroken()
      await sleep(200)
    }
    if (this.#kind !== 'slow') return
    this.#freeAt = Math.max(this.#freeAt, performance.now()) + bytes / SLOW_BYTES_PER_MS
    while (this.#kind === 'slow' && performance.now() < this.#freeAt)
      await sleep(Math.min(100, this.#freeAt - performance.now()))
  }
}

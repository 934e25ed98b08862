import { toHex } from '../../../protocols/format/bytes.ts'
import type { KeyPair } from '../../../protocols/format/keys.ts'
import { quoted } from '../../../protocols/format/names.ts'
import { runAnswer, runRequest, signOfLife, signOfLifeFormat, signRequest } from '../../../protocols/wire/copies.ts'
import { Refusal } from '../../../protocols/wire/protocol.ts'
import type { Environment } from '../../base/environment.ts'
import { MINUTE_MS } from '../../base/units.ts'
import type { Channel } from '../streams/channel.ts'

/** Witnesses bring a new sign of life every minute for as long as both copies run. */
const EVIDENCE_MS = 3 * MINUTE_MS

/** What this peer knows of another process that runs with its identity, as a copied repo does. */
export class OwnCopy {
  readonly #key: KeyPair
  readonly #addresses: () => string[]
  readonly #environment: Environment
  readonly #run: string
  #seen?: { at: number; address?: string }

  constructor(key: KeyPair, addresses: () => string[], environment: Environment) {
    this.#key = key
    this.#addresses = addresses
    this.#environment = environment
    this.#run = toHex(environment.random(32))
  }

  get isRunning(): boolean {
    return this.#seen !== undefined && Math.abs(this.#environment.now() - this.#seen.at) < EVIDENCE_MS
  }

  problems(): string[] {
    if (!this.isRunning) return []
    const where = this.#seen?.address === undefined ? '' : `, at ${quoted(this.#seen.address)}`
    return [
      `Another copy of this repo is running with the same identity${where}. Neither takes new shares. ` +
        'Stop one of them; a second machine needs a repo of its own, which `weft join` makes.'
    ]
  }

  async serve(channel: Channel): Promise<void> {
    await channel.receive(runRequest)
    const challenge = toHex(this.#environment.random(32))
    await channel.send(runAnswer, { run: this.#run, challenge })
    for await (const request of channel.messages(signRequest, 1)) {
      const own = { v: 1 as const, run: this.#run, challenge: request.challenge, address: this.#addresses().at(0) }
      await channel.send(signOfLife, { sign: signOfLifeFormat.sign(own, this.#key) })

      // The witness hangs up instead if the other run has gone meanwhile.
      for await (const { sign } of channel.messages(signOfLife, 1)) {
        const isFresh = sign.value.challenge === challenge
        const isAnother = sign.value.run !== this.#run
        if (!isFresh || !isAnother || !signOfLifeFormat.isSignedBy(sign, this.#key.publicKey))
          throw new Refusal('malformed')
        this.#note(sign.value.address)
      }
    }
  }

  #note(address: string | undefined): void {
    if (!this.isRunning) this.#environment.log.warn({ address }, 'another copy of this repo is running')
    this.#seen = { at: this.#environment.now(), address }
  }
}

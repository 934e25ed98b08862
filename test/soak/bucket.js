// A user who writes, deletes and reads keys of its own over S3.
import assert from 'node:assert/strict'
import { seededRandom } from '../../dist/protocols/coding/random.js'
import { send } from '../bench/s3-clients.js'
import { digestOf } from './ledger.js'
import { SERVES_S3 } from './parts.js'

export const BUCKET = 'bucket'
const SIZES = [10, 4000, 4000, 300_000, 3_000_000]
const KEYS = 8
const ABSENT = 'absent'

export class BucketUser {
  #swarm
  #ledger
  #dice
  #key
  /** By path: what the last answered write left, and what each since may have. */
  #possible

  constructor(swarm, ledger, dice, key, name) {
    this.#swarm = swarm
    this.#ledger = ledger
    this.#dice = dice
    this.#key = key
    this.#possible = new Map(Array.from({ length: KEYS }, (_, i) => [`${BUCKET}/${name}/${i}`, [ABSENT]]))
  }

  async step() {
    const path = this.#dice.pick([...this.#possible.keys()])
    const kind = this.#dice.pick(['GET', 'GET', 'PUT', 'PUT', 'PUT', 'DELETE'])
    await (kind === 'GET' ? this.#read(path) : this.#write(kind, path))
  }

  async readAll() {
    for (const path of this.#possible.keys()) await this.#read(path)
  }

  async #send(method, path, options) {
    const endpoint = (await this.#swarm.clients[SERVES_S3].status()).s3
    return await send({ ...this.#key, endpoint }, method, path, options)
  }

  async #write(method, path) {
    const dice = this.#dice
    const body = method === 'PUT' ? seededRandom(`${dice.below(2 ** 30)}`)(dice.below(dice.pick(SIZES))) : undefined
    const value = body === undefined ? ABSENT : digestOf(body)
    this.#possible.get(path).push(value)
    await this.#ledger.attemptWrite('s3Write', SERVES_S3, async () => {
      await this.#send(method, path, { body })
      this.#possible.set(path, [value])
    })
  }

  async #read(path) {
    await this.#ledger.attempt('s3Read', SERVES_S3, async () => {
      const found = await this.#send('GET', path).then(digestOf, error =>
        error.message.includes('NoSuchKey') ? ABSENT : Promise.reject(error)
      )
      assert.ok(this.#possible.get(path).includes(found), `${path} is ${found}, and not ${this.#possible.get(path)}`)
    })
  }
}

import { expect } from 'vitest'
import { randomBelow, seededRandom } from '../../protocols/coding/random.ts'
import { MiB, sampleBytes } from './data.ts'
import { md5 } from './s3.ts'
import { until } from './swarm.ts'

const WRITERS = 16
const KEYS_EACH = 4

/** Sixteen clients that put, copy and delete in the bucket `box`, and remember what they were promised. */
export class Writers {
  acknowledged = 0
  /** For each key, the MD5s that it may have, with null for none. There are two while a write has had no answer. */
  #allowed = new Map<string, (string | null)[]>()
  #seed
  #rounds = 0

  constructor(seed) {
    this.#seed = seed
  }

  /** Has them write until `mishap`, which is called after `writes` more have been acknowledged, has resolved. */
  async through(s3, writes, mishap) {
    const goal = this.acknowledged + writes
    const round = { isOver: false, seed: `${this.#seed} ${this.#rounds++}` }
    const running = Array.from({ length: WRITERS }, (_, writer) => this.#write(s3, writer, round))
    await until(() => this.acknowledged >= goal)
      .then(mishap)
      .finally(() => (round.isOver = true))
    await Promise.all(running)
  }

  /** What it finds for a write that had no answer must stay so from now on. */
  async expectKept(s3) {
    const listed = await s3.keys('box')
    for (const key of new Set([...listed, ...this.#allowed.keys()])) {
      const found = listed.includes(key) ? md5((await s3.must('GET', `box/${key}`)).bytes) : null
      expect(this.#allowed.get(key) ?? [null], key).toContain(found)
      this.#allowed.set(key, [found])
    }
  }

  async #write(s3, writer, round) {
    const random = seededRandom(`${round.seed} ${writer}`)
    const anyKey = () => `${writer}/${randomBelow(random, KEYS_EACH)}`
    for (let step = 0; !round.isOver; step++) {
      const [key, source, kind] = [anyKey(), anyKey(), randomBelow(random, 40)]
      const [copied] = this.#allowed.get(source) ?? [null]
      const body = sampleBytes(kind === 0 ? 1.5 * MiB : randomBelow(random, 3000), `${round.seed} ${writer} ${step}`)
      let write = { method: 'PUT', options: { body } as object, result: md5(body) as string | null }
      if (kind > 27) write = { method: 'DELETE', options: {}, result: null }
      else if (kind > 22 && copied !== null && source !== key)
        write = { method: 'PUT', options: { headers: { 'x-amz-copy-source': `box/${source}` } }, result: copied }

      this.#allowed.set(key, [...(this.#allowed.get(key) ?? [null]), write.result])
      const answer = await s3.send(write.method, `box/${key}`, write.options).catch(() => undefined)
      if (answer === undefined || answer.code !== undefined || answer.status >= 300) return
      this.#allowed.set(key, [write.result])
      this.acknowledged++
    }
  }
}

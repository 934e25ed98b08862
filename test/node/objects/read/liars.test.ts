import { afterAll, afterEach, beforeAll, describe, expect, it } from 'vitest'
import { seededRandom, shuffled } from '../../../../protocols/coding/random.ts'
import { digest, sampleBytes, SEGMENT_BYTES } from '../../../support/data.ts'
import { startSharedSwarm } from '../../../support/swarm.ts'

const KINDS = ['pollute', 'pollute-once', 'collude', 'replay']

describe('a reader among liars', () => {
  const bytes = sampleBytes(SEGMENT_BYTES + 50_000)
  const random = seededRandom('liars')
  let swarm, plain, tabled, reader

  beforeAll(async () => {
    swarm = await startSharedSwarm({ peers: 11 })
    plain = await swarm.peer(0).put(bytes)
    tabled = await swarm.peer(0).put(bytes, { hashTable: true })
    reader = await swarm.add({ reader: true })
    // With the owner off, nobody is banned, so the cases do not affect each other.
    await swarm.stop(0)
  })
  afterEach(async () => {
    for (const holder of plain.holders) await swarm.fault(holder, 'none')
  })
  afterAll(async () => {
    await swarm.close()
  })

  async function lying(liars, kind) {
    for (const holder of plain.holders) await swarm.fault(holder, liars.includes(holder) ? kind : 'none')
  }

  async function read(id, options?) {
    const download = await reader.get(id, options)
    expect(digest(await download.bytes())).toBe(digest(bytes))
    return download
  }

  it('names nobody, and fetches every share, when all are honest', async () => {
    expect(await read(plain.id, { checkAll: true })).toMatchObject({
      liars: [],
      method: 'none',
      fetchedBytes: expect.toSatisfy(fetched => fetched > 2.27 * bytes.length)
    })
  })

  it.each([[0], [1], [2], [3], [4]])('names exactly the liars, up to five faults with %i holders dead', async dead => {
    await swarm.stop(...plain.holders.slice(0, dead).slice(-1))
    for (let count = 1; count + dead <= 5; count++) {
      for (const [i, kind] of KINDS.entries()) {
        const liars = shuffled(random, plain.holders.slice(dead)).slice(0, count)
        const { id } = (i + count) % 2 === 0 ? plain : tabled
        await lying(liars, kind)

        expect(new Set((await read(id, { checkAll: true })).liars), `${count} × ${kind}`).toEqual(new Set(liars))
        expect(liars).toEqual(expect.arrayContaining((await read(id)).liars))
      }
    }
  })

  it('names the liars that a plain read meets, and what found them', async () => {
    // Four are dead, and the only slot to spare is made to come last.
    const [liar, ...honest] = plain.holders.slice(4)
    await lying([liar], 'pollute')
    await swarm.fault(honest[0], 'slow')
    for (const peer of [liar, ...honest]) await reader.pardon(peer)
    expect(await read(plain.id)).toMatchObject({ liars: [liar], method: 'mind' })

    await swarm.fault(honest[0], 'none')
    expect(await read(tabled.id, { checkAll: true })).toMatchObject({ liars: [liar], method: 'hash-table' })
  })

  it.each(KINDS)('releases no wrong byte when too many holders %s', async kind => {
    await lying(plain.holders, kind)
    const released = []
    const outcome = await (async () => {
      for await (const chunk of await reader.get(plain.id)) released.push(chunk)
    })().then(
      () => 'whole',
      error => error.code
    )
    const got = Buffer.concat(released)

    expect(digest(got)).toBe(digest(bytes.subarray(0, got.length)))
    expect(outcome).toBe(got.length === bytes.length ? 'whole' : 'too-many-liars')
  })
})

describe('an allocation', () => {
  it('gives members several slots, says what that risks, and names a member that lies in all of its own', async () => {
    const swarm = await startSharedSwarm({ peers: 7 })
    try {
      const bytes = sampleBytes(200_000)
      const { id, holders, code, survives, warnings } = await swarm
        .peer(0)
        .put(bytes, { allocation: [3, 2, 2, 1, 1, 1] })
      expect([...new Set(holders)].map(holder => holders.filter(each => each === holder).length)).toEqual([
        3, 2, 2, 1, 1, 1
      ])
      expect({ code, survives }).toMatchObject({ code: { n: 10, k: 5 }, survives: 2 })
      expect(warnings).toEqual([expect.stringContaining('2 members could collude')])

      for (const slot of [0, 3]) await swarm.fault(holders[slot], 'collude')
      const read = await swarm.peer(holders[9]).get(id, { checkAll: true })
      expect(await read.bytes()).toEqual(bytes)
      expect(new Set(read.liars)).toEqual(new Set([holders[0], holders[3]]))
      await expect(swarm.peer(0).put(bytes, { allocation: [2, 2], n: 5 })).rejects.toMatchObject({ code: 'bad-code' })
    } finally {
      await swarm.close()
    }
  })
})

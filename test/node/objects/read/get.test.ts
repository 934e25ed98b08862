import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, vi } from 'vitest'
import { contentIdOf, formatContentId } from '../../../../protocols/format/content-id.ts'
import { READ } from '../../../../protocols/wire/read.ts'
import { digest, MiB, sampleBytes, SEGMENT_BYTES, shareFiles } from '../../../support/data.ts'
import { startSharedSwarm } from '../../../support/swarm.ts'

describe('get', () => {
  const bytes = sampleBytes(16 * MiB)
  /** Holders that go silent after their first answer on a stream. */
  const stalling = new Set()
  let swarm, id, holders, reader

  const stallable = plain => ({
    open: async (peer, protocol, signal) => {
      const channel = await plain.open(peer, protocol, signal)
      if (protocol !== READ || !stalling.has(peer)) return channel
      const send = channel.send.bind(channel)
      let sent = 0
      channel.send = async (...args) => {
        if (++sent <= 2) await send(...args)
      }
      return channel
    },
    handle: (protocol, handler) => plain.handle(protocol, handler)
  })

  beforeAll(async () => {
    swarm = await startSharedSwarm({ peers: 12, transport: stallable, advertising: true })
    ;({ id, holders } = await swarm.peer(0).put(bytes))
    reader = swarm.others(holders)[1]
  })
  beforeEach(() => swarm.startAll())
  afterEach(() => {
    stalling.clear()
    vi.restoreAllMocks()
  })
  afterAll(async () => {
    await swarm.close()
  })

  it('fetches only the segments of a range', async () => {
    const [start, end] = [5 * SEGMENT_BYTES - 10, 5 * SEGMENT_BYTES + 9]
    const read = await swarm.peer(reader).get(id, { range: { start, end } })

    expect(await read.bytes()).toEqual(bytes.subarray(start, end + 1))
    expect(read.fetchedBytes).toBeLessThan(3 * SEGMENT_BYTES)
    expect(await (await swarm.peer(reader).get(id, { range: { end: 7 } })).bytes()).toEqual(bytes.subarray(-7))
    await expect(swarm.peer(reader).get(id, { range: { start: bytes.length } })).rejects.toMatchObject({
      code: 'bad-range'
    })
  })

  it('moves off holders that go silent midway', async () => {
    for (const holder of holders.slice(0, 5)) stalling.add(holder)
    const read = await swarm.peer(reader).get(id)
    expect(digest(await read.bytes())).toBe(digest(bytes))
  })

  it('moves off a silent holder without waiting for its stream to time out', async () => {
    const { transport } = swarm.peer(reader).parts.network
    const open = transport.open.bind(transport)
    let silent
    let gaveUp = false
    vi.spyOn(transport, 'open').mockImplementation(async (peer, protocol, signal) => {
      if (protocol !== READ || peer !== (silent ??= peer)) return await open(peer, protocol, signal)
      // This stream has no deadline, so only the reader's own choice can end the wait.
      await once(signal, 'abort')
      gaveUp = true
      throw signal.reason
    })
    const read = swarm
      .peer(reader)
      .get(id)
      .then(download => download.bytes())

    await expect.poll(() => gaveUp).toBe(true)
    expect(digest(await read)).toBe(digest(bytes))
  })

  it('carries on when its holders stop midway', async () => {
    const chunks = []
    for await (const chunk of await swarm.peer(reader).get(id))
      if (chunks.push(chunk) === 1) await swarm.stop(...holders.slice(2, 7))
    expect(digest(Buffer.concat(chunks))).toBe(digest(bytes))
  })

  it('finds the holders in the DHT', async () => {
    await Promise.all(holders.map(holder => swarm.peer(holder).parts.chores.announce.run()))
    // As in a large swarm, none of the peers that the reader would ask first has a share.
    const { mesh, directory } = swarm.peer(reader).parts.network
    vi.spyOn(mesh, 'online').mockReturnValue(swarm.others([reader, ...holders]))
    const withoutDht = vi.spyOn(directory, 'holders').mockImplementation(async function* () {})
    await expect(swarm.peer(reader).get(id)).rejects.toMatchObject({ code: 'not-found' })

    withoutDht.mockRestore()
    expect(digest(await (await swarm.peer(reader).get(id)).bytes())).toBe(digest(bytes))
  })

  it('tells an unknown ID and too few shares apart', async () => {
    await expect(swarm.peer(reader).get(formatContentId(contentIdOf(sampleBytes(8))))).rejects.toMatchObject({
      code: 'not-found'
    })

    await swarm.stop(...holders.slice(0, 6))
    await expect(swarm.peer(reader).get(id)).rejects.toMatchObject({
      code: 'too-few-shares',
      message: expect.stringContaining('Only 4 of the 5 shares needed are reachable (6 holders are offline)')
    })
    expect((await swarm.peer(0).objectStatus(id)).health).toBe('lost')
    expect((await swarm.peer(0).list())[0].health).toBe('lost')
  })

  it('reads an object that has a damaged segment on every disk', async () => {
    holders.forEach((holder, slot) => {
      const [path] = shareFiles(swarm.repo(holder))
      const share = readFileSync(path)
      share[Math.floor((share.length * (slot + 0.5)) / 12)] ^= 1
      writeFileSync(path, share)
    })
    const read = await swarm.peer(reader).get(id)

    expect(digest(await read.bytes())).toBe(digest(bytes))
    expect(read.liars).toEqual([])
  })

  it('says so when the swarm is empty', async () => {
    await swarm.stop(...swarm.others([reader]))
    await expect(swarm.peer(reader).get(id)).rejects.toMatchObject({ code: 'no-peers' })
  })
})

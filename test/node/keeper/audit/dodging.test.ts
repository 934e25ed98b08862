import { once } from 'node:events'
import { closeSync, openSync, readSync, statSync, writeSync } from 'node:fs'
import { describe, expect, it, onTestFinished } from 'vitest'
import { HOUR_MS } from '../../../../node/base/units.ts'
import { range } from '../../../../protocols/coding/subsets.ts'
import { encodeManifest } from '../../../../protocols/format/manifest.ts'
import { AUDIT } from '../../../../protocols/wire/audit.ts'
import { PRESENCE, presenceAnswer, presenceRequest } from '../../../../protocols/wire/presence.ts'
import { Refusal } from '../../../../protocols/wire/protocol.ts'
import { HOLDS_NOTHING, IDLE, intercepting, startCast } from '../../../support/cast.ts'
import { MiB, sampleBytes } from '../../../support/data.ts'
import { keptObject, loseShare } from '../../../support/objects.ts'
import { until } from '../../../support/swarm.ts'

describe('a holder that gives no proof', () => {
  it('is replaced after the grace period, whatever it says meanwhile, and is not shown as healthy', async () => {
    let claim
    let hours = 0
    const cast = await startCast()
    await cast.join('owner', {
      transient: true,
      settings: { holding: false, grace: '24h' },
      now: () => Date.now() + hours * HOUR_MS
    })
    await cast.join('cheat', {
      transport: intercepting(async (protocol, channel, serve) => {
        if (claim !== undefined && protocol === AUDIT) throw new Refusal('unavailable')
        if (claim === undefined || protocol !== PRESENCE) return await serve()
        await channel.send(
          presenceAnswer,
          (await channel.receive(presenceRequest)).map(() => ({ state: claim }))
        )
      })
    })
    await cast.join('A B C D')
    const owner = cast.peer('owner')
    const { id } = await owner.put(sampleBytes(20_000), { n: 5, k: 2 })
    await cast.join('E')
    await loseShare(cast.peer('cheat'), id)
    claim = 'ok'
    await owner.audit(id)

    const seen = []
    for (hours = 5; hours <= 25; hours += 5) {
      claim = hours === 15 ? 'lost' : 'ok'
      await owner.parts.chores.keep.run()
      claim = 'ok'
      seen.push((await owner.list())[0].health)
    }
    expect(seen).toEqual(['degraded', 'degraded', 'degraded', 'degraded', 'healthy'])
    expect(cast.holders(id)).toBe('A B C D E')
  })

  it('in one audit may prove itself before the object is called unreachable', async () => {
    let dodges = true
    const cast = await startCast()
    await cast.join('owner', { ...IDLE, ...HOLDS_NOTHING })
    await cast.join('A B')
    await cast.join('dodger', {
      transport: intercepting(async (protocol, _channel, serve) => {
        if (dodges && protocol === AUDIT) throw new Refusal('unavailable')
        await serve()
      })
    })
    const owner = cast.peer('owner')
    const { id } = await owner.put(sampleBytes(20_000), { n: 3, k: 2 })
    await owner.audit(id)
    await cast.off('A')
    expect(await owner.list()).toMatchObject([{ unreachable: true }])

    dodges = false
    expect([...(await owner.list()), await owner.objectStatus(id)]).toMatchObject([
      { health: 'degraded' },
      { health: 'degraded' }
    ])
  })

  it('does not shed a lie by being away for an audit', async () => {
    const cast = await startCast()
    await cast.join('owner', IDLE)
    await cast.join('A B C')
    const owner = cast.peer('owner')
    const { id, holders } = await owner.put(sampleBytes(20_000))
    const outcome = async options => (await owner.audit(id, options)).objects[0].slots[0].outcome
    await cast.swarm.fault(holders[0], 'pollute')
    expect(await outcome({})).toBe('lied')

    await cast.off(cast.nameOf(holders[0]))
    await outcome({})
    await cast.on(cast.nameOf(holders[0]))
    expect([await outcome({}), await outcome({ full: true })]).toEqual(['lied', 'ok'])
  })
})

describe('every audit of a large object', () => {
  it('covers the start of its index', async () => {
    const cast = await startCast()
    await cast.join('owner', IDLE)
    await cast.join('A B C')
    const owner = cast.peer('owner')
    const { id } = await owner.put(sampleBytes(64 * MiB))
    const { layout, manifest } = await keptObject(owner, id)
    const piece = layout.code.spec.alpha * layout.fragmentBytes(layout.dataSegments)
    for (const { path } of cast.shares(id)) {
      // The index's piece ends a checksum table and a trailer's wrapping before the manifest.
      const at = statSync(path).size - encodeManifest(manifest).length - Math.floor(piece / 2) - 100
      const [file, byte] = [openSync(path, 'r+'), Buffer.alloc(1)]
      readSync(file, byte, 0, 1, at)
      writeSync(file, Buffer.of(byte[0] ^ 1), 0, 1, at)
      closeSync(file)
    }

    expect((await owner.audit(id)).objects[0].slots.map(slot => slot.outcome)).toEqual(['lost', 'lost', 'lost'])
  })
})

describe('my own repairs', () => {
  it('do not wait behind objects that I keep for a member whose holder stalls', async () => {
    let stalled = 0
    const release = new AbortController()
    const cast = await startCast()
    onTestFinished(() => release.abort())
    await cast.join('victim', { settings: { holding: false, grace: '0s' } })
    await cast.join('staller', {
      transient: true,
      transport: intercepting((protocol, channel, serve) =>
        protocol === AUDIT && ++stalled ? channel.whileWorking(once(release.signal, 'abort')) : serve()
      )
    })
    const [victim, staller] = [cast.peer('victim'), cast.peer('staller')]
    const junk = []
    for (const i of range(12)) junk.push((await staller.put(new Uint8Array(1), { name: `junk ${i}` })).id)
    await cast.join('A B C')
    const { id } = await victim.put(sampleBytes(20_000))
    await staller.addKeeper(victim.id)
    for (const each of junk) await loseShare(staller, each)
    void victim.parts.chores.keep.run()
    await until(() => stalled > 0)

    await loseShare(cast.peer('A'), id)
    void victim.parts.chores.keep.run()
    await until(() => cast.holders(id) === 'A B C')
    expect(stalled).toBeLessThan(junk.length / 2)
  })
})

import { statSync, truncateSync } from 'node:fs'
import { expect, it } from 'vitest'
import { silentLog } from '../../../../node/base/environment.ts'
import { recoverCatalogue } from '../../../../node/objects/catalogue/recover.ts'
import { serveInventory } from '../../../../node/swarm/services/inventory.ts'
import { StreamTransport } from '../../../../node/swarm/streams/transport.ts'
import { range } from '../../../../protocols/coding/subsets.ts'
import { sha256, toHex } from '../../../../protocols/format/bytes.ts'
import { INVENTORY } from '../../../../protocols/wire/inventory.ts'
import { news, PLACEMENT } from '../../../../protocols/wire/placement.ts'
import { IDLE, intercepting, startCast } from '../../../support/cast.ts'
import { sampleBytes } from '../../../support/data.ts'
import { locatorOf } from '../../../support/objects.ts'

it("a recovered peer finds the rest of a holder's objects beyond one that is damaged there", async () => {
  const cast = await startCast()
  await cast.join('holder')
  await cast.join('owner', IDLE)
  const ids = []
  for (const i of range(4)) ids.push((await cast.peer('owner').put(sampleBytes(100, `${i}`))).id)
  const [first, ...rest] = ids.sort((a, b) => (locatorOf(a) < locatorOf(b) ? -1 : 1))
  await cast.off('owner holder')
  const [{ path }] = cast.shares(first)
  truncateSync(path, statSync(path).size - 1)
  await cast.on('holder')

  await cast.join('recovered', { ...IDLE, as: 'owner' })
  expect((await cast.peer('recovered').list()).map(({ id }) => id).sort()).toEqual(rest.sort())
})

it('a recovered peer finds an object that a holder lists only in a later round', async () => {
  const rows = []
  const listing = serveInventory(async () => ({ rows }))
  const cast = await startCast()
  await cast.join('holder', {
    transport: intercepting((protocol, channel, next) => (protocol.id === INVENTORY.id ? listing(channel) : next()))
  })
  await cast.join('owner', IDLE)
  const { id } = await cast.peer('owner').put(sampleBytes(100))
  const owner = cast.peer('owner').parts.network.me.member
  await cast.off('owner')
  const unreadable = range(1024).map(i => i.toString(16).padStart(64, '0'))
  rows.push(...[...unreadable, locatorOf(id)].map(locator => ({ locator, owner })))

  await cast.join('recovered', { ...IDLE, as: 'owner' })
  expect((await cast.peer('recovered').list()).map(each => each.id)).toEqual([id])
})

/** Recovers from a holder that lists `locators`, and has no manifest for any. */
async function recoverFromList(locators, { known = [], answers = true }) {
  const me = { peer: 'holder', member: 'ab'.repeat(32), role: 'member' }
  const transport = new StreamTransport({ listen: async () => {} }, me, { bytesPerSecond: () => 0 }, silentLog)
  const asked = []
  let rounds = 0
  await transport.handle(
    INVENTORY,
    serveInventory(async () => {
      rounds++
      return { rows: locators.map(locator => ({ locator, owner: me.member })) }
    })
  )
  await transport.handle(PLACEMENT, async channel => {
    asked.push((await channel.receive(news)).locator)
    if (answers) await channel.send(news, {})
  })
  const catalogue = { locatorsOf: async () => new Set(known), summaries: async () => [], buried: new Map() }
  const network = { roster: { retirementsOf: () => [] } }
  const whole = await recoverCatalogue({ me, network, transport, catalogue, signal: new AbortController().signal }, [
    me.peer
  ])
  return { whole, asked, rounds }
}

function sortedLocators(count) {
  return range(count)
    .map(i => toHex(sha256(Buffer.from(`${i}`))))
    .sort()
}

it('stops asking a holder that has stopped answering', async () => {
  const locators = sortedLocators(50)
  expect(await recoverFromList(locators, { answers: false })).toEqual({ whole: [], asked: [locators[0]], rounds: 1 })
})

it('gives up on a holder that accounts for nothing that it lists', async () => {
  const { whole, asked } = await recoverFromList(sortedLocators(5000), {})
  expect(whole).toEqual([])
  expect(asked.length).toBeLessThan(3000)
})

it('reads a long list to its end, in few rounds', async () => {
  const locators = sortedLocators(10_000)
  const { whole, asked, rounds } = await recoverFromList(locators, { known: locators.slice(0, -1) })
  expect({ whole, asked }).toEqual({ whole: [], asked: locators.slice(-1) })
  expect(rounds).toBeLessThanOrEqual(5)
  expect((await recoverFromList(locators, { known: locators })).whole).toEqual(['holder'])
})

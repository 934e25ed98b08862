import { expect, it } from 'vitest'
import { accessOf, parseContentId } from '../../../protocols/format/content-id.ts'
import { sampleBytes } from '../../support/data.ts'
import { loseShare } from '../../support/objects.ts'
import { startSwarm } from '../../support/swarm.ts'

it('logs the decisions of a put, get, audit and repair at debug level, and never the content ID', async () => {
  const swarm = await startSwarm({ peers: 6 })
  const lines = []
  const at = level => (fields, message) => lines.push({ ...fields, level, message })
  const log = { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') }
  const owner = await swarm.add({ log })
  async function decisionsIn(work) {
    const before = lines.length
    await work()
    return lines.slice(before).filter(line => line.level === 'debug')
  }
  const decision = (message, fields) => expect.objectContaining({ message, ...fields })

  let stored
  const put = await decisionsIn(async () => (stored = await owner.put(sampleBytes(100_000), { n: 4, k: 2, d: 3 })))
  const { id, holders } = stored
  const { locator } = accessOf(parseContentId(id))
  expect(put).toContainEqual(decision('chose a code', { code: expect.objectContaining({ n: 4, k: 2 }) }))
  expect(put).toContainEqual(decision('chose the holders', { holders }))

  const get = await decisionsIn(async () => await (await owner.get(id)).bytes())
  expect(get).toContainEqual(decision('looked an object up', { locator }))

  await loseShare(swarm.peer(holders[1]), id)
  const audit = await decisionsIn(() => owner.audit(id))
  expect(audit).toContainEqual(decision('audited an object', { locator, outcomes: ['ok', 'lost', 'ok', 'ok'] }))

  const repair = await decisionsIn(() => owner.repair(id))
  expect(repair).toContainEqual(decision('decided which slots to rebuild', { locator, due: { 1: expect.any(String) } }))
  expect(repair).toContainEqual(decision('chose newcomers', { locator, slots: [1] }))
  expect(repair).toContainEqual(decision('rebuilding a slot from helpers', { locator }))

  const secret = Buffer.from(parseContentId(id).subarray(4))
  const spellings = [id, secret.toString('hex'), secret.toString('base64').slice(0, -4), secret.join()]
  const everything = [...lines.map(line => JSON.stringify(line)), ...swarm.logs.flat()]
  expect(everything.filter(line => spellings.some(spelling => line.includes(spelling)))).toEqual([])
})

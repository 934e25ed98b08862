// `npm run soak -- --seed 1 --minutes 10`: real peer processes under faults and load, then healed and held to account.
// The seed fixes the faults and the choice of operations. How they interleave is up to the machine.
import '../../dist/node/base/polyfill.js'
import assert from 'node:assert/strict'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { parseArgs } from 'node:util'
import { startDevnet } from '../../dist/node/devnet/devnet.js'
import { readSettings, writeSettings } from '../../dist/node/repo/config.js'
import { repoPaths } from '../../dist/node/repo/paths.js'
import { randomBelow, seededRandom, shuffled } from '../../dist/protocols/coding/random.js'
import {
  allConnected,
  allHealthy,
  liveMemory,
  noHonestPeerBanned,
  noInternalErrors,
  noMemoryLeaked,
  noShareLeaked,
  nothingInUse
} from './demands.js'
import { ACCIDENTS, CRIMES } from './mishaps.js'
import { Workload } from './workload.js'

const PEERS = 14
const OWNERS = [0, 1, 2, 3]
/** Looks after the objects of peers 1 and 2 as well, so that two keepers work at once. */
const KEEPER = 4
/** Only these lie, and two are too few to vote anyone out. */
const ROGUES = [12, 13]
/** Peer 0 is spared, so that at least one process runs from start to end. */
const UNLUCKY = Array.from({ length: 11 }, (_, i) => i + 1)
const USERS = 3
const ROUND_MS = 20_000

const {
  values: { seed, minutes }
} = parseArgs({ options: { seed: { type: 'string', default: '1' }, minutes: { type: 'string', default: '10' } } })
assert.ok(Number(minutes) > 0, '--minutes takes a number above 0')

function diceFor(purpose) {
  const random = seededRandom(`${purpose} ${seed}`)
  const below = limit => randomBelow(random, limit)
  /** Deals every item once before it deals any again. */
  const deck =
    (items, left = []) =>
    () =>
      (left = left.length > 0 ? left : shuffled(random, items)).pop()
  return {
    below,
    deck,
    pick: items => items[below(Math.max(1, items.length))],
    some: (count, items) => shuffled(random, items).slice(0, count)
  }
}

const fate = diceFor('faults')
const [nextAccident, nextCrime] = [ACCIDENTS, CRIMES].map(mishaps => fate.deck(Object.entries(mishaps)))

/** Four peers suffer, which no object's code may notice. Each has two mishaps, one after the other. */
async function round(devnet, workload) {
  const rogues = fate.some(1 + fate.below(2), ROGUES)
  const plans = [...rogues, ...fate.some(4 - rogues.length, UNLUCKY)].map(index => ({
    index,
    mishaps: [0, 1].map(() => ({
      mishap: rogues.includes(index) ? nextCrime() : nextAccident(),
      calmMs: fate.below(ROUND_MS / 8),
      ms: ROUND_MS / 8 + fate.below(ROUND_MS / 2)
    }))
  }))
  console.log(
    `  ${plans.map(({ index, mishaps }) => `${index}: ${mishaps.map(({ mishap }) => mishap[0]).join(', ')}`).join('; ')}`
  )
  const harmed = new Set(plans.map(({ index }) => index))
  let raging = true
  const storm = Promise.all(
    plans.map(async ({ index, mishaps }) => {
      for (const {
        mishap: [, strike],
        calmMs,
        ms
      } of mishaps) {
        await sleep(calmMs)
        const undo = await strike(devnet, index, diceFor(`bits ${ms}`))
        await sleep(ms)
        await undo()
      }
    })
  ).finally(() => {
    raging = false
  })
  await Promise.all([
    storm,
    ...Array.from({ length: USERS }, async () => {
      for (; raging; await sleep(100)) await workload.step(harmed)
    })
  ])
}

async function heal(devnet, workload) {
  await allConnected(devnet)
  await noHonestPeerBanned(devnet, ROGUES)
  await allHealthy(devnet, workload, OWNERS)
  // A banned peer gets no shares, and would have nothing to lie about in the next round.
  for (const [index, client] of devnet.clients.entries())
    for (const rogue of ROGUES) if (rogue !== index) await client.pardon(devnet.peers[rogue].peer)
}

async function soak(devnet) {
  for (const [index, { repo }] of devnet.peers.entries()) {
    const paths = repoPaths(repo)
    await writeSettings(paths, { ...(await readSettings(paths)), grace: '5s', auditEvery: '30s' })
    await devnet.clients[index].reload()
  }
  for (const owner of [1, 2]) await devnet.clients[owner].addKeeper(devnet.peers[KEEPER].peer)
  const workload = new Workload(devnet, diceFor('work'), OWNERS)
  for (let i = 0; i < 20; i++) await workload.step(new Set())
  const memory = await liveMemory(devnet)

  const startedAt = performance.now()
  const elapsed = () => (performance.now() - startedAt) / 60_000
  for (let number = 1; elapsed() < Number(minutes); number++) {
    console.log(`Round ${number}, at ${elapsed().toFixed(1)} min; ${workload.objects.size} objects`)
    await round(devnet, workload)
    await heal(devnet, workload)
  }
  const took = elapsed()

  for (const id of workload.objects.keys())
    assert.deepEqual((await workload.read(PEERS - 3, id, { checkAll: true })).liars, [])
  await noShareLeaked(devnet, workload)
  const kept = workload.objects.size
  workload.objects.clear()
  await allHealthy(devnet, workload, OWNERS)
  await noShareLeaked(devnet, workload)
  await nothingInUse(devnet)
  await noHonestPeerBanned(devnet, ROGUES)
  const growth = await noMemoryLeaked(devnet, memory)
  noInternalErrors(devnet)
  console.log(
    `Seed ${seed} passed: ${took.toFixed(1)} min, ${JSON.stringify(workload.counts)}, ${kept} objects whole at the end, live memory up ${(growth / 1e6).toFixed(1)} MB at most.`
  )
}

// The peers' processes inherit these.
process.execArgv.push('--expose-gc', '--import', new URL('probe.js', import.meta.url).href)
const dir = mkdtempSync(join(tmpdir(), 'weft-soak-'))
const devnet = await startDevnet(dir, PEERS, new AbortController().signal)
const failure = await soak(devnet).catch(error => error)
await devnet.stop()
if (failure === undefined) rmSync(dir, { recursive: true })
else console.error(failure, `\nSeed ${seed} failed. The repos and their logs are in ${dir}.`)
process.exit(failure === undefined ? 0 : 1)

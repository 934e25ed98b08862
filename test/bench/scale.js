// `npm run bench:scale`: what 50 peers cost, and what 5,000 objects of one owner cost.
import { randomBytes } from 'node:crypto'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import pMap from 'p-map'
import { median, MiB, peakMB, weft, withDevnet, writeRandomFile } from './rig.js'

const PEERS = 50
const OBJECTS = 5000

async function timed(what, work) {
  const startedAt = performance.now()
  const detail = await work()
  console.log(
    `${what.padEnd(52)}${((performance.now() - startedAt) / 1000).toFixed(2)} s${typeof detail === 'string' ? `, ${detail}` : ''}`
  )
  return detail
}

/** Linux only. */
function cpuSeconds({ pid }) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ').slice(11, 13)
  return (Number(user) + Number(system)) / 100
}

async function atRest(what, { peers, clients }) {
  const sample = () =>
    Promise.all(peers.map(async (peer, index) => [cpuSeconds(peer), (await clients[index].status()).bytesOut]))
  const before = await sample()
  await sleep(60_000)
  const [cpu, bytes] = [0, 1].map(
    (
      after => column =>
        median(after.map((row, index) => row[column] - before[index][column])) / 60
    )(await sample())
  )
  console.log(
    `${what.padEnd(52)}${(100 * cpu).toFixed(1)}% of a core, ${(bytes / 1000).toFixed(1)} KB/s sent, ${median(peers.map(({ pid }) => peakMB(pid))).toFixed(0)} MB at peak`
  )
}

async function restart(what, devnet, index) {
  await devnet.kill(index)
  await timed(what, async () => {
    await devnet.restart(index)
    while ((await devnet.clients[index].status()).peersOnline < devnet.peers.length - 1) await sleep(50)
  })
}

async function manyPeers() {
  const startedAt = performance.now()
  await withDevnet(PEERS, async devnet => {
    const { dir, peers } = devnet
    console.log(`${PEERS} peers, started and all connected in ${((performance.now() - startedAt) / 1000).toFixed(0)} s`)
    await sleep(60_000)
    await atRest('  the median peer at rest', devnet)
    const file = writeRandomFile(join(dir, 'file'), 64 * MiB)
    const { id } = await timed('  put of 64 MiB', () => weft(peers[0].repo, 'put', file))
    await timed('  get of 64 MiB', () => weft(peers.at(-1).repo, 'get', id, '-o', join(dir, 'copy')))
    await restart('  restart of one peer, until it has all the others', devnet, 1)
  })
}

async function manyObjects() {
  await withDevnet(12, async devnet => {
    const { peers, clients } = devnet
    console.log(`${OBJECTS} objects of 4 KB, one owner, 12 peers`)
    await timed('  storing them, four at a time', () =>
      pMap(Array(OBJECTS).keys(), () => clients[0].put(randomBytes(4096)), { concurrency: 4 })
    )
    const count = async (...args) => {
      const { objects, networkBytes } = await weft(peers[0].repo, ...args)
      if (objects.filter(({ health }) => health === 'healthy').length !== OBJECTS)
        throw new Error(`${args[0]} did not find them all healthy`)
      return networkBytes && `${(networkBytes / 1e6).toFixed(0)} MB on the network`
    }
    await timed('  ls', () => count('ls'))
    await timed('  a full audit round', () => count('audit', '--full'))
    await atRest('  the median holder, while it announces them', devnet)
    await restart('  restart of a holder', devnet, 1)
    await restart('  restart of the owner', devnet, 0)
    await timed('  ls, straight after', () => count('ls'))
    console.log(`${"  the owner's peak memory".padEnd(52)}${peakMB(peers[0].pid).toFixed(0)} MB`)
  })
}

if (process.argv[2] !== 'objects') await manyPeers()
if (process.argv[2] !== 'peers') await manyObjects()

// `npm run bench:scale`: what 50 peers cost, and what 10,000 objects of one owner cost.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { median, MiB, peakMB, weft, withDevnet, writeRandomFile } from './rig.js'
import { fill, KEEPER, OWNER, quietDay } from './many-objects.js'

const PEERS = 50
const OBJECTS = Number(process.env.WEFT_BENCH_OBJECTS ?? 10_000)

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

function mappedMB(pid) {
  return (Number(/RssFile:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1]) * 1024) / 1e6
}

async function manyObjects() {
  await withDevnet(12, async devnet => {
    const { peers } = devnet
    const repos = peers.map(({ repo }) => repo)
    const show = (what, value) => console.log(`  ${what.padEnd(50)}${value}`)
    const megabytes = bytes => `${(bytes / 1e6).toFixed(0)} MB`
    console.log(`${OBJECTS} objects of one owner, with one keeper, among 12 peers`)
    for (const index of peers.keys()) await devnet.kill(index)
    // One in twenty has blocks of full size. Larger objects would cost an audit no more.
    const sizes = Array.from({ length: OBJECTS }, (_, i) => (i % 20 === 0 ? 1.5 * MiB : 4096))
    await timed('  filling the disks', () => fill(repos, sizes))
    const { sent, read } = await timed('  living through a day', () => quietDay(repos))
    show('sent in that day, by all together', megabytes(sent.reduce((a, b) => a + b)))
    show('read from the busiest disk', megabytes(Math.max(...read)))

    for (const index of peers.keys()) await devnet.restart(index)
    const list = async () => {
      const { objects } = await weft(repos[OWNER], 'ls')
      if (objects.filter(({ health }) => health === 'healthy').length !== OBJECTS)
        throw new Error('ls did not find them all healthy')
    }
    await timed('  ls, straight after all have started', list)
    await sleep(30_000)
    for (const round of [1, 2, 3]) await timed(`  ls, round ${round}`, list)
    await atRest('  the median peer at rest', devnet)
    show('peak memory: owner; keeper', [OWNER, KEEPER].map(i => `${peakMB(peers[i].pid).toFixed(0)} MB`).join('; '))
    show("of the owner's, files that are mapped", `${mappedMB(peers[OWNER].pid).toFixed(0)} MB`)
    await restart('  restart of the owner', devnet, OWNER)
    await timed('  ls, straight after', list)
  })
}

if (process.argv[2] !== 'objects') await manyPeers()
if (process.argv[2] !== 'peers') await manyObjects()

// `npm run bench`: Weft against S, one bare libp2p stream, in one run, with real processes and durable writes. All are medians.
// Name the parts to run: alone, and beside the rivals large, small, tree, many, object.
import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import { cpSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs'
import { rm } from 'node:fs/promises'
import { cpus } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { orderFault } from '../../dist/node/devnet/fault-orders.js'
import { bareStream } from './bare-stream.js'
import { identifyTimes } from './identify.js'
import { kernelSpeeds } from './kernel.js'
import { MAIN, median, MiB, msOf, requireSameFiles, weft, withDevnet, withPeer, writeRandomFile } from './rig.js'
import { lackedRivals, MATCHES, runMatches } from './rivals.js'

const RUNS = 5
const SIZE = 256

async function medianOf(runs, measure) {
  const values = []
  for (let run = 0; run < runs; run++) values.push(await measure(run))
  return median(values)
}

function report(measure, figure, aim) {
  console.log(`${measure.padEnd(46)}${figure.padEnd(44)}${aim ?? ''}`)
}

/** One object of `SIZE` MiB in a devnet, and the ways of timing it. */
class Bench {
  constructor(devnet) {
    Object.assign(this, devnet)
    this.owner = this.peers[0].repo
  }

  index(id) {
    return this.peers.findIndex(({ peer }) => peer === id)
  }

  async put(path) {
    if (this.stored !== undefined) await weft(this.owner, 'rm', this.stored.id)
    this.stored = await weft(this.owner, 'put', path)
    this.reader = this.peers.findLastIndex(({ peer }) => !this.stored.holders.includes(peer))
    return this.stored.seconds
  }

  async get(original, repo = this.peers[this.reader].repo) {
    const copy = join(this.dir, 'copy')
    const read = await weft(repo, 'get', this.stored.id, '-o', copy)
    if (original !== undefined) await requireSameFiles(original, copy)
    await rm(copy, { recursive: true })
    return read
  }

  async loseSlot(slot) {
    const { peer } = (await this.clients[0].objectStatus(this.stored.id)).slots[slot]
    const shares = join(this.peers[this.index(peer)].repo, 'shares')
    for (const name of readdirSync(shares).filter(each => each.endsWith('.share'))) rmSync(join(shares, name))
  }

  /** Runs `work` while these peers misbehave. */
  async during(kind, indexes, work) {
    for (const index of indexes) await orderFault(this.dir, index, kind)
    const result = await work()
    for (const index of indexes) await orderFault(this.dir, index, 'none')
    return result
  }
}

async function transfers(bench, S) {
  const file = writeRandomFile(join(bench.dir, 'file'), SIZE * MiB)
  const speed = seconds => `${(SIZE / seconds).toFixed(0)} MiB/s = ${(SIZE / seconds / S).toFixed(2)} S`
  report('weft put', speed(await medianOf(RUNS, () => bench.put(file))), '0.22 S')
  const clean = await medianOf(RUNS, async () => (await bench.get(file)).seconds)
  report('weft get', speed(clean), '0.35 S')
  const against = seconds => `${seconds.toFixed(2)} s = ${(seconds / clean).toFixed(2)} × a get`

  const holder = slot => bench.index(bench.stored.holders[slot])
  // A read starts on whichever holders answer first. Holding five back at its start makes sure that it meets the fault.
  const favouring = async work => {
    const spared = [5, 6, 7, 8, 9].map(holder)
    for (const index of spared) await orderFault(bench.dir, index, 'hang')
    const reading = work()
    await sleep(250)
    await Promise.all(spared.map(index => orderFault(bench.dir, index, 'none')))
    return await reading
  }
  for (const kind of ['hang', 'slow']) {
    report(
      `get, one holder turns ${kind} mid-read`,
      against(
        await medianOf(3, async () => {
          const reading = favouring(() => bench.get(file))
          await sleep(700)
          return (await bench.during(kind, [holder(0)], () => reading)).seconds
        })
      ),
      '1.3 ×'
    )
  }

  const invite = (await weft(bench.owner, 'swarm', 'invite', '--reader')).invite
  await withPeer(join(bench.dir, 'far'), invite, ['--import', join(import.meta.dirname, 'delay.js')], async repo => {
    report(
      'get, 50 ms round trips',
      against(await medianOf(3, async () => (await bench.get(file, repo)).seconds)),
      '2 ×'
    )
  })

  report(
    'repair of one slot',
    against(
      await medianOf(RUNS, async () => {
        await bench.loseSlot(9)
        const { repaired, seconds } = await weft(bench.owner, 'repair', bench.stored.id)
        if (repaired.length !== 1) throw new Error('nothing was repaired')
        return seconds
      })
    ),
    '0.5 ×'
  )
  return async () => {
    report(
      'get, two liars among the holders read',
      against(
        await bench.during('pollute', [holder(0), holder(1)], () =>
          medianOf(3, async () => {
            // A command that is slow to start finds the five no longer held back, and may never ask a liar.
            for (let tries = 0; tries < 8; tries++) {
              for (const slot of [0, 1]) await bench.clients[bench.reader].pardon(bench.stored.holders[slot])
              const read = await favouring(() => bench.get(file))
              if (read.liars.length === 2) return read.seconds
              console.error(`met ${read.liars.length} of the liars: again`)
            }
            throw new Error('the liars were not met')
          })
        )
      ),
      '1.5 ×'
    )
  }
}

async function latencies(bench) {
  const [owner, reader] = [bench.clients[0], bench.clients[11]]
  const ids = []
  report(
    'put of 4 KB through the API',
    `${(await medianOf(41, () => msOf(async () => ids.push((await owner.put(randomBytes(4096))).id)))).toFixed(0)} ms`,
    '100 ms'
  )
  report(
    'get of 4 KB through the API',
    `${(await medianOf(41, run => msOf(async () => await (await reader.get(ids[run])).bytes()))).toFixed(0)} ms`,
    '100 ms'
  )
  for (const id of ids) await owner.remove(id)

  const bare = await medianOf(21, () => msOf(() => execFileSync(process.execPath, ['-e', '0'])))
  const status = await medianOf(21, () =>
    msOf(() => execFileSync(process.execPath, [MAIN, '--repo', bench.owner, 'status']))
  )
  report('weft status, as a process', `${status.toFixed(0)} ms = ${(status / bare).toFixed(1)} × node -e 0`, '3 ×')
}

/** Asks the busy peer for its status ten times a second. */
async function responsiveness(bench) {
  async function during(what, index, work) {
    const waits = []
    let isBusy = true
    const working = work().finally(() => (isBusy = false))
    for (; isBusy; await sleep(100)) waits.push(await msOf(() => bench.clients[index].status()))
    const figure = `${median(waits).toFixed(0)} ms, at worst ${Math.max(...waits).toFixed(0)}`
    report(`status through the API during ${what}`, figure, '200 ms')
    return await working
  }
  const [tree, copy] = ['tree', 'copy'].map(name => join(bench.dir, name))
  cpSync(join(import.meta.dirname, '../../node_modules'), tree, { recursive: true, verbatimSymlinks: true })
  await during('a put', 0, () => bench.put(join(bench.dir, 'file')))
  await during('a get', bench.reader, () => bench.get())
  await bench.loseSlot(9)
  await during('a repair', 0, () => weft(bench.owner, 'repair', bench.stored.id))
  const { id } = await during('a backup', 0, () => weft(bench.owner, 'backup', tree))
  await during('a restore', 11, () => weft(bench.peers[11].repo, 'get', id, '-o', copy))
  await weft(bench.owner, 'vault', 'rm', 'tree', '--yes')
  for (const path of [tree, copy]) await rm(path, { recursive: true })
}

async function scaling(bench) {
  const tree = files => {
    const path = join(bench.dir, `tree-${files}`)
    mkdirSync(path)
    for (let i = 0; i < files; i++) writeFileSync(join(path, `file-${i}`), randomBytes(1000))
    return path
  }
  for (const [what, make, small] of [
    ['size (100 → 1,000 MiB)', size => writeRandomFile(join(bench.dir, `file-${size}`), size * MiB), 100],
    ['files (5,000 → 50,000)', tree, 5000]
  ]) {
    const seconds = []
    for (const path of [small, 10 * small].map(make)) {
      seconds.push([await bench.put(path), (await bench.get()).seconds])
      rmSync(path, { recursive: true })
    }
    report(
      `ten times the ${what}`,
      `put ${(seconds[1][0] / seconds[0][0]).toFixed(1)} ×, get ${(seconds[1][1] / seconds[0][1]).toFixed(1)} ×`,
      '11 ×'
    )
  }
}

async function alone() {
  report('MEASURE', 'FIGURE', 'AIM')
  const kernel = kernelSpeeds(RUNS)
  report(
    'kernel, 50 × 22',
    `${kernel.weft.toFixed(0)} G/s${kernel.isal === undefined ? '' : ` = ${(kernel.weft / kernel.isal).toFixed(2)} of ISA-L's ${kernel.isal.toFixed(0)}`}`,
    '0.25'
  )
  report(
    'finding 2 liars among 10',
    Object.entries(identifyTimes())
      .map(([detector, ms]) => `${detector} ${ms.toFixed(1)} ms`)
      .join(', '),
    '20 ms'
  )
  const S = await bareStream(RUNS)
  report('S', `${S.toFixed(0)} MiB/s`)
  await withDevnet(12, async devnet => {
    const bench = new Bench(devnet)
    const withLiars = await transfers(bench, S)
    await latencies(bench)
    await responsiveness(bench)
    await scaling(bench)
    // Last, since liars stay banned.
    await bench.put(join(bench.dir, 'file'))
    await withLiars()
  })
}

console.log(`Node ${process.version}, ${cpus().length} × ${cpus()[0].model}; 12 peers, the default code, ${SIZE} MiB\n`)
const parts = process.argv.length > 2 ? process.argv.slice(2) : ['alone', ...Object.keys(MATCHES)]
if (parts.includes('alone')) await alone()
const [matches, lacked] = [parts.filter(part => part !== 'alone'), lackedRivals()]
if (lacked.length > 0) console.log(`Install ${lacked.join(', ')} to measure Weft beside Garage and restic.`)
else if (matches.length > 0) await runMatches(matches)

// A year of daily backups with 2% churn. The peers run in this process, so that they can be given a clock.
import { createHash, randomBytes, randomInt } from 'node:crypto'
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { formatSize } from '../../dist/node/base/units.js'
import { createSwarm, joinSwarm } from '../../dist/node/index.js'
import { LocalPeer } from '../../dist/node/peer/peer.js'
import { median, weft } from './rig.js'

const FILES = 5000
const MEAN_FILE_BYTES = 20_000
const DAYS = Number(process.env.WEFT_BENCH_DAYS ?? 365)
const DAY_MS = 86_400_000
const KEEP = { keepDaily: 7, keepWeekly: 4, keepMonthly: 12 }
const hashOf = bytes => createHash('sha256').update(bytes).digest('base64')

/** Twelve holders, and then an owner who holds nothing. */
async function startSwarm(dir, now) {
  const peers = []
  for (let i = 0; i <= 12; i++) {
    const options = { repo: join(dir, `peer-${i}`), listen: ['/ip4/127.0.0.1/tcp/0'], capacity: i < 12 ? '10GB' : '0' }
    await (i === 0 ? createSwarm('year', options) : joinSwarm(await peers[0].invite(), options))
    peers.push(await LocalPeer.start({ repo: options.repo, now, api: i === 11 }))
  }
  await peers[12].parts.network.gather()
  return peers
}

export async function year(dir, { say, onHolders }) {
  const folder = join(dir, 'year')
  const files = new Map()
  function write(i) {
    const [path, bytes] = [`${i % 50}/${i}`, randomBytes(1 + randomInt(2 * MEAN_FILE_BYTES))]
    mkdirSync(join(folder, path, '..'), { recursive: true })
    writeFileSync(join(folder, path), bytes)
    files.set(path, { hash: hashOf(bytes), size: bytes.length })
  }
  for (let i = 0; i < FILES; i++) write(i)

  let daysAgo = DAYS
  const running = await startSwarm(dir, () => Date.now() - daysAgo * DAY_MS)
  const owner = running.at(-1)
  const devnet = { peers: running.map(peer => ({ repo: peer.parts.paths.root })) }
  const contents = new Map()
  try {
    let expansion
    for (; daysAgo > 0; daysAgo--) {
      const { id, size, storedBytes } = await owner.backup(folder)
      expansion ??= storedBytes / size
      contents.set(id, new Map(files))
      if (daysAgo % 30 === 1) {
        const { repacked } = await owner.prune('year', KEEP)
        contents.set(repacked, contents.get(id))
      }
      if (daysAgo > 1) for (let i = 0; i < 0.02 * FILES; i++) write(randomInt(FILES))
    }
    const kept = (await owner.versions('year')).map(({ id }) => id)
    const distinct = new Map(kept.flatMap(id => [...contents.get(id).values()].map(({ hash, size }) => [hash, size])))
    const ideal = expansion * [...distinct.values()].reduce((sum, size) => sum + size, 0)
    say(
      `${kept.length} of ${DAYS} versions kept`,
      `${formatSize(onHolders(devnet))}: ${(onHolders(devnet) / ideal).toFixed(2)}× their distinct chunks`
    )

    const out = join(dir, 'out')
    async function restore(id, expected) {
      const got = await weft(devnet.peers[11].repo, 'get', id, '-o', out)
      for (const [path, { hash }] of expected)
        if (hashOf(readFileSync(join(out, path))) !== hash) throw new Error(`${path} differs`)
      rmSync(out, { recursive: true })
      return got
    }
    for (const id of kept) await restore(id, contents.get(id))
    say('every kept version', 'reads exactly')
    const fresh = await owner.backup(folder, { vault: 'fresh' })
    const runs = []
    for (let i = 0; i < 3; i++) runs.push([await restore(kept.at(-1), files), await restore(fresh.id, files)])
    const [aged, anew] = [0, 1].map(side => median(runs.map(pair => pair[side].seconds)))
    say(
      'restoring the newest',
      `${aged.toFixed(1)} s and ${formatSize(runs[0][0].fetchedBytes)}: ${(aged / anew).toFixed(2)}× a fresh one (${anew.toFixed(1)} s, ${formatSize(runs[0][1].fetchedBytes)})`
    )
  } finally {
    await Promise.all(running.map(peer => peer.stop()))
  }
}

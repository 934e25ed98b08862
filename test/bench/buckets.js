// `npm run bench:buckets`: what many small writes leave behind, and listing a bucket of a million keys, among 12 peers.
import { randomBytes, randomInt } from 'node:crypto'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { median, msOf, peakMB, withDevnet } from './rig.js'
import { send } from './s3-clients.js'

const WRITES = 10_000
const WRITERS = 16
const KEYS = 1_000_000
const KEYS_AT_ONCE = 20_000
const LONGEST_REST_MS = 600_000

const say = (what, text) => console.log(`${what.padEnd(44)}${text}`)
const keyOf = i => `photos/${String(Math.floor(i / 1000)).padStart(4, '0')}/${String(i).padStart(7, '0')}.jpg`

function objectsIn({ peers }) {
  const names = peers.flatMap(({ repo }) => readdirSync(join(repo, 'shares'), { recursive: true }))
  return new Set(names.flatMap(name => /([0-9a-f]{64})[^/]*\.share$/.exec(name)?.[1] ?? [])).size
}

async function writes(devnet, key) {
  await send(key, 'PUT', 'small')
  let next = 0
  async function write() {
    while (next < WRITES) await send(key, 'PUT', `small/${next++}`, { body: randomBytes(4096) })
  }
  const ms = await msOf(() => Promise.all(Array.from({ length: WRITERS }, write)))
  say(
    `${WRITES} writes of 4 KB, ${WRITERS} at once`,
    `${(ms / 1000).toFixed(0)} s, leaving ${objectsIn(devnet)} objects`
  )
  const restedMs = await msOf(async () => {
    for (const until = performance.now() + LONGEST_REST_MS; objectsIn(devnet) >= 100 && performance.now() < until;)
      await sleep(1000)
  })
  await sleep(15_000)
  say(`after ${(restedMs / 1000 + 15).toFixed(0)} s of rest`, `${objectsIn(devnet)} objects`)
}

/** A million requests would take an hour, so the keys go straight into journals. The objects are empty. */
async function fill(repo) {
  const { LocalPeer } = await import('../../dist/node/peer/peer.js')
  const peer = await LocalPeer.start({ repo })
  try {
    while ((await peer.status()).peersOnline < 11) await sleep(100)
    const facts = { etag: 'd41d8cd98f00b204e9800998ecf8427e', headers: '' }
    for (let first = 0; first < KEYS; first += KEYS_AT_ONCE) {
      const keys = Array.from({ length: KEYS_AT_ONCE }, (_, i) => keyOf(first + i))
      const prepare = () => keys.map(key => ({ op: 'put', key, at: Date.now(), spans: [], facts }))
      await peer.parts.buckets.use('large', bucket => bucket.commit({ keys, prepare }))
      await peer.parts.chores.buckets.run()
    }
    say('keys in the newest version', (await peer.versions('large')).at(-1).files)
  } finally {
    await peer.stop()
  }
}

async function listing(devnet, key) {
  await send(key, 'PUT', 'large')
  await devnet.kill(0)
  await fill(devnet.peers[0].repo)
  await devnet.restart(0)
  await sleep(5000)
  async function page(query, tag) {
    const xml = String(await send(key, 'GET', 'large', { query: { 'list-type': '2', ...query } }))
    if (xml.split(`<${tag}>`).length !== 1001) throw new Error('the page is not full')
  }
  say('the first page after a restart', `${(await msOf(() => page({}, 'Key'))).toFixed(0)} ms`)
  for (const [what, next] of [
    ['the next page', i => page({ 'start-after': keyOf(1000 * (i + 1)) }, 'Key')],
    ['a page anywhere', () => page({ 'start-after': keyOf(randomInt(KEYS - 1001)) }, 'Key')]
  ]) {
    const times = []
    for (let i = 0; i < 41; i++) times.push(await msOf(() => next(i)))
    say(what, `${median(times).toFixed(0)} ms, at worst ${Math.max(...times).toFixed(0)}`)
  }
  const folders = await msOf(() => page({ prefix: 'photos/', delimiter: '/' }, 'CommonPrefixes'))
  say('a page of 1,000 folders of 1,000 keys', `${folders.toFixed(0)} ms`)
  say("the peer's peak memory", `${peakMB(devnet.peers[0].pid).toFixed(0)} MB`)
}

const PARTS = { writes, listing }
await withDevnet(12, async devnet => {
  const key = await devnet.clients[0].addS3Key()
  for (const name of process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS))
    await PARTS[name](devnet, key)
})

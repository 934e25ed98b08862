// Fills a stopped devnet with objects, and lives through a day with it, both in this process.
import { randomBytes } from 'node:crypto'
import pMap from 'p-map'
import { asSource } from '../../dist/node/contract/adapters.js'
import { writeObject } from '../../dist/node/objects/write/write-object.js'
import { LocalPeer } from '../../dist/node/peer/peer.js'
import { systemDisk as plain } from '../../dist/node/repo/disk.js'
import { chooseCode } from '../../dist/protocols/coding/codes.js'
import { shuffled, systemRandom } from '../../dist/protocols/coding/random.js'
import { grantTo } from '../../dist/node/objects/catalogue/keepers.js'

export const KEEPER = 0
export const OWNER = 1
const PASS_MS = 10 * 60_000
const PASSES_PER_DAY = 144

/** `base`, with some of its methods replaced. */
function overriding(base, overrides) {
  return new Proxy(base, {
    get: (target, name) => (name in overrides ? overrides[name] : target[name]?.bind?.(target))
  })
}

async function withPeers(repos, optionsFor, work) {
  const peers = []
  try {
    for (const [index, repo] of repos.entries()) {
      peers.push(await LocalPeer.start({ repo, ...optionsFor(index) }))
      await peers[index].parts.chores.scrub.stop()
    }
    while (peers.some(peer => peer.parts.network.mesh.online().length < repos.length - 1))
      await new Promise(resolve => setTimeout(resolve, 100))
    return await work(peers)
  } finally {
    await Promise.all(peers.map(peer => peer.stop()))
  }
}

/** Leaves what `put` would, but goes straight to the holders' disks, and syncs nothing. */
export async function fill(repos, sizes) {
  const unsynced = { sync: async () => {}, datasync: async () => {} }
  const disk = { ...plain, open: async (...args) => overriding(await plain.open(...args), unsynced) }
  const code = chooseCode({}, repos.length)
  await withPeers(
    repos,
    () => ({ disk, transient: true }),
    async peers => {
      const [context, keeper] = [OWNER, KEEPER].map(index => peers[index].operations.lasting)
      async function store(size, number) {
        const chosen = shuffled(systemRandom, peers).slice(0, code.spec.n)
        const stores = chosen.map(peer => peer.parts.holder.holdings.store)
        const uploads = await Promise.all(stores.map(each => each.begin(code.spec.alpha)))
        const holders = chosen.map(peer => peer.parts.network.me)
        const written = await writeObject(
          context,
          { name: `object ${number}`, code, allocation: holders.map(() => 1), isChosen: false, holders },
          asSource(randomBytes(size)).entries(),
          pieces => Promise.all(uploads.map((upload, slot) => upload.append(pieces[slot])))
        )
        const manifest = grantTo(context, written, [keeper.me.member], [keeper.me.member])
        await Promise.all(uploads.map((upload, slot) => upload.commit(manifest, slot).finally(() => upload.discard())))
        const { accessSeed, tagKey } = written
        await context.catalogue.add({ ...written, manifest })
        await keeper.catalogue.add({ manifest, accessSeed, tagKey, auditedAt: Date.now() })
      }
      await pMap(sizes, store, { concurrency: 8 })
    }
  )
}

/**
 * Moves the clocks on by ten minutes at a time, and lets every peer do its chores, but for scrubbing. The day starts
 * with all of them starting. Returns the bytes that each has sent, and has read from its shares.
 */
export async function quietDay(repos) {
  let ahead = 0
  const read = repos.map(() => 0)
  const counting = index => ({
    ...plain,
    readFile: path => plain.readFile(path).then(bytes => ((read[index] += bytes.length), bytes)),
    async open(...args) {
      const file = await plain.open(...args)
      const count = result => ((read[index] += result.bytesRead), result)
      return overriding(file, { read: (...where) => file.read(...where).then(count) })
    }
  })
  const steady = performance.now.bind(performance)
  performance.now = () => steady() + ahead
  let audited = 0
  return await withPeers(
    repos,
    index => ({ disk: counting(index), now: () => Date.now() + ahead }),
    async peers => {
      const catalogue = peers[OWNER].operations.lasting.catalogue
      for (let pass = 0; pass <= PASSES_PER_DAY; pass++) {
        await Promise.all(peers.map(({ parts: { chores } }) => chores.keep.run()))
        for (const name of ['announce', 'reconcile'])
          await Promise.all(peers.map(peer => peer.parts.chores[name].run()))
        ahead += PASS_MS
      }
      for await (const _ of catalogue.samplings.entries()) audited++
      if (audited < repos.length) throw new Error(`only ${audited} holders were sampled`)
      return { sent: peers.map(peer => peer.parts.network.gate.traffic.bytesOut), read }
    }
  ).finally(() => delete performance.now)
}

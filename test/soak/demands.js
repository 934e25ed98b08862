// What the soak demands of a swarm once it has been left in peace.
import assert from 'node:assert/strict'
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { basename, join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { accessOf, parseContentId } from '../../dist/protocols/format/content-id.js'
import { sharePaths } from './mishaps.js'

const PATIENCE_MS = 180_000
/** Caches and compiled code account for some growth. One leaked piece for each operation would be far more. */
const GROWTH_BYTES = 24e6

async function eventually(demand) {
  for (const deadline = performance.now() + PATIENCE_MS; ; await sleep(500)) {
    try {
      return await demand()
    } catch (error) {
      if (performance.now() > deadline) throw error
    }
  }
}

export async function allConnected({ clients }) {
  await eventually(async () => {
    for (const [index, client] of clients.entries())
      assert.equal(
        (await client.status()).peersOnline,
        clients.length - 1,
        `peer ${index} has not found the others again`
      )
  })
}

export async function noHonestPeerBanned({ clients, peers }, rogues) {
  for (const [index, client] of clients.entries()) {
    const banned = (await client.peers()).filter(
      ({ peer, standing }) => standing === 'banned' && !rogues.some(rogue => peers[rogue].peer === peer)
    )
    assert.deepEqual(banned, [], `peer ${index} has banned an honest peer`)
  }
}

/** A put or a removal that was cut short may have gone either way, so whatever the ledger lacks is removed first. */
export async function allHealthy({ clients }, { objects, removed }, owners) {
  for (const owner of owners) {
    const client = clients[owner]
    await eventually(async () => {
      for (const { id } of await client.list()) {
        if (objects.has(id)) continue
        assert.ok(!removed.has(id), 'a removed object has come back')
        await client.remove(id)
      }
      const { failed } = await client.repair(undefined, { now: true })
      const audited = (await client.audit(undefined, { full: true })).objects
      for (const [id] of [...objects].filter(([, object]) => object.owner === owner)) {
        const found = audited.find(object => object.id === id)
        assert.equal(
          found?.health,
          'healthy',
          `an object of peer ${owner} did not heal: ${JSON.stringify({ found, failed })}`
        )
      }
    })
  }
}

/** The disks hold the slots of the ledger's objects, and nothing else. */
export async function noShareLeaked({ clients, peers }, { objects }) {
  await eventually(async () => {
    const expected = []
    for (const [id, { owner }] of objects) {
      const { locator } = accessOf(parseContentId(id))
      for (const { slot, peer } of (await clients[owner].objectStatus(id)).slots)
        expected.push(`peer ${peers.findIndex(each => each.peer === peer)}: ${locator} ${slot}`)
    }
    const found = peers.flatMap(({ repo }, index) => [
      ...sharePaths(repo)
        .map(path => basename(path).split('-'))
        .map(([locator, , slot]) => `peer ${index}: ${locator} ${slot}`),
      ...(existsSync(join(repo, 'shares/incoming'))
        ? readdirSync(join(repo, 'shares/incoming')).map(name => `peer ${index}: upload ${name}`)
        : [])
    ])
    assert.deepEqual(
      found.filter(each => !expected.includes(each)),
      [],
      'shares were left behind'
    )
    assert.equal(found.length, expected.length, 'shares are missing or doubled')
  })
}

/** For a swarm that stores nothing. */
export async function nothingInUse({ clients }) {
  for (const [index, client] of clients.entries()) {
    await eventually(async () => {
      const { streams, usedBytes } = await client.status()
      assert.deepEqual(
        { streams, usedBytes },
        { streams: 0, usedBytes: 0 },
        `peer ${index} has leaked streams or space`
      )
    })
  }
}

/** Live bytes after a full collection, by process ID. */
export async function liveMemory({ peers }) {
  return new Map(
    await Promise.all(
      peers.map(async ({ repo, pid }) => {
        const path = join(repo, 'memory')
        rmSync(path, { force: true })
        process.kill(pid, 'SIGUSR2')
        return [pid, await eventually(() => parseInt(readFileSync(path, 'utf8')) || assert.fail('no answer yet'))]
      })
    )
  )
}

/** Returns the largest growth among the processes that have run since `before`. */
export async function noMemoryLeaked(devnet, before) {
  const growths = [...(await liveMemory(devnet))]
    .filter(([pid]) => before.has(pid))
    .map(([pid, bytes]) => bytes - before.get(pid))
  assert.ok(
    growths.length > 0 && Math.max(...growths) < GROWTH_BYTES,
    `live memory grew by ${growths.map(bytes => (bytes / 1e6).toFixed(1)).join(', ')} MB`
  )
  return Math.max(...growths)
}

export function noInternalErrors({ peers }) {
  for (const [index, { repo }] of peers.entries()) {
    assert.deepEqual(
      readFileSync(join(repo, 'peer.log'), 'utf8')
        .split('\n')
        .filter(line => /unhandled rejection|^\s+at /.test(line)),
      [],
      `peer ${index} logged a bug`
    )
  }
}

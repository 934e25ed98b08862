import { cpSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { ClassicLevel } from 'classic-level'
import { describe, expect, it } from 'vitest'
import { z } from 'zod'
import { silentLog } from '../../../node/base/environment.ts'
import { Database } from '../../../node/repo/database.ts'
import { toCbor } from '../../../protocols/format/cbor.ts'
import { HOLDS_NOTHING, startCast } from '../../support/cast.ts'
import { filesIn, sampleBytes, scratch } from '../../support/data.ts'
import { locatorOf } from '../../support/objects.ts'

const REPLACED = expect.stringContaining('The database was damaged')

function flip(path, at) {
  const bytes = readFileSync(path)
  bytes[at] ^= 1
  writeFileSync(path, bytes)
}

/** Flips a bit `offset` bytes into each place that has `text`, in the files with that ending. */
function flipIn(folder, ending, text, offset = 0) {
  let flips = 0
  for (const path of filesIn(folder).filter(each => each.endsWith(ending))) {
    const bytes = readFileSync(path)
    for (let at = bytes.indexOf(text); at >= 0; at = bytes.indexOf(text, at + 1), flips++) flip(path, at + offset)
  }
  expect(flips).toBeGreaterThan(0)
}

async function opened(folder, use) {
  const database = await Database.open(folder, silentLog)
  try {
    return await use(database.table('rows', z.string()), database)
  } finally {
    await database.close()
  }
}

describe('a database', () => {
  it('lists only rows that were written and can be looked up, wherever a bit flips in a table', async () => {
    const sound = join(scratch(), 'db')
    const keys = ['apple', 'apricot', 'banana', 'cherry']
    await opened(sound, async table => {
      for (const key of keys) await table.put(key, key.toUpperCase())
    })
    await opened(sound, () => {})
    const file = filesIn(sound).find(path => path.endsWith('.ldb'))
    let noticed = 0
    for (let at = 0; at < readFileSync(file).length; at += 3) {
      const folder = join(scratch(), 'db')
      cpSync(sound, folder, { recursive: true })
      flip(file.replace(sound, folder), at)
      await opened(folder, async (table, database) => {
        for (const key of await table.keys()) {
          expect(keys).toContain(key)
          expect(await table.get(key), `at ${at}`).toBe(key.toUpperCase())
        }
        noticed += (await database.problems()).length
      })
    }
    expect(noticed).toBeGreaterThan(20)
  })

  it("gives an earlier format's rows a checksum of their keys, and keeps the sound rows beside a damaged one", async () => {
    const folder = join(scratch(), 'db')
    const level = new ClassicLevel(folder, { valueEncoding: 'buffer', compression: false })
    for (const key of ['apple', 'zebra']) {
      const row = Buffer.concat([new Uint8Array(4), toCbor(z.string(), 'old')])
      row.writeUInt32BE(crc32(row.subarray(4)))
      await level.put(`rows/${key}`, row)
    }
    await level.close()
    const look = async (table, database) => [await table.keys(), await database.problems()]
    await opened(folder, look)
    expect(await opened(folder, look)).toEqual([['apple', 'zebra'], []])

    const newest = filesIn(folder).filter(path => path.endsWith('.ldb'))
    flipIn(folder, newest.sort().at(-1), 'apple')
    expect(
      await opened(folder, async (table, database) => [await table.get('zebra'), await database.problems()])
    ).toEqual(['old', [REPLACED]])
  })
})

describe('a peer', () => {
  async function swarmOf(options = {}) {
    const cast = await startCast()
    await cast.join('owner', options)
    await cast.join('A B')
    const folder = cast.peer('owner').parts.paths.database
    const restart = async (meanwhile = () => {}) => {
      await cast.off('owner')
      meanwhile()
      await cast.on('owner')
      return cast.peer('owner')
    }
    return { cast, folder, restart }
  }

  it.each([
    ['key', 0],
    ['value', 300]
  ])(
    "learns an object again whose row's %s is damaged, and says so until the old database is removed",
    async (_, offset) => {
      const { cast, folder, restart } = await swarmOf()
      const { id } = await cast.peer('owner').put(sampleBytes(1000), { name: 'ledger' })
      await restart()
      const owner = await restart(() => flipIn(folder, '.ldb', `${locatorOf(id).slice(-20)}-`, offset))

      expect(await owner.list()).toMatchObject([{ id, name: 'ledger', health: 'healthy' }])
      expect((await (await restart()).status()).problems).toEqual([REPLACED])
      rmSync(`${folder}.damaged`, { recursive: true })
      expect((await cast.peer('owner').status()).problems).toEqual([])
    }
  )

  it('learns an object again whose row goes missing while it runs', async () => {
    let level
    const { cast } = await swarmOf({ database: plain => (level = plain) })
    const owner = cast.peer('owner')
    await owner.parts.chores.keep.stop()
    const { id } = await owner.put(sampleBytes(1000))
    await owner.list()
    await level.del(`objects/${locatorOf(id)}-${owner.parts.network.me.member}`)

    await expect(owner.audit(id)).rejects.toMatchObject({ code: 'unreadable' })
    await expect(owner.audit(id)).resolves.toMatchObject({ objects: [{ id, health: 'healthy' }] })
    expect((await owner.status()).problems).toEqual([expect.stringContaining('Restart this peer')])
  })

  it('keeps a removed S3 key and a removed keeper out when its log drops writes', async () => {
    const { cast, folder, restart } = await swarmOf()
    const [gone, kept] = [await cast.peer('owner').addS3Key(), await cast.peer('owner').addS3Key()]
    await cast.peer('owner').addKeeper(cast.id('A'))
    const before = await restart()
    await before.removeS3Key(gone.accessKey)
    await before.removeKeeper(cast.id('A'))
    const { id } = await before.put(sampleBytes(1000))
    const owner = await restart(() => flipIn(folder, '.log', 'cards/'))

    expect((await owner.s3Keys()).map(({ accessKey }) => accessKey)).toEqual([kept.accessKey])
    expect((await owner.keepers()).keepers).toEqual([])
    expect(await owner.list()).toMatchObject([{ id }])
    expect((await owner.status()).problems).toEqual([REPLACED])
  })

  it('still knows its swarm and whom it revoked when its database is lost and the others are off', async () => {
    const { cast, folder, restart } = await swarmOf(HOLDS_NOTHING)
    await cast.off('B')
    await cast.peer('owner').revoke(cast.id('B'))
    await cast.off('A')
    const owner = await restart(() => writeFileSync(join(folder, 'CURRENT'), 'nothing'))

    const states = Object.fromEntries((await owner.peers()).map(({ peer, state }) => [cast.nameOf(peer), state]))
    expect(states).toEqual({ A: 'offline', B: 'revoked' })
    expect((await owner.status()).problems).toEqual(
      expect.arrayContaining([REPLACED, expect.stringContaining('No other peer')])
    )
  })
})

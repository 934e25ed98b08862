import { readFileSync } from 'node:fs'
import { describe, expect, it } from 'vitest'
import { concat } from '../../../node/base/byte-reader.ts'
import { openId } from '../../../node/vaults/read/open.ts'
import { updateLink } from '../../../node/vaults/write/link.ts'
import { systemRandom } from '../../../protocols/coding/random.ts'
import { toHex } from '../../../protocols/format/bytes.ts'
import { parseContentId } from '../../../protocols/format/content-id.ts'
import { rootUnder } from '../../../protocols/format/header.ts'
import { openChunk } from '../../../protocols/vault/chunk.ts'
import { linkFormat, parseLink, sealVersionId } from '../../../protocols/vault/link.ts'
import { LINK, linkAnswer, linkRequest } from '../../../protocols/wire/link.ts'
import { IDLE, intercepting } from '../../support/cast.ts'
import { digest, filesIn, MiB, sampleBytes } from '../../support/data.ts'
import { asRead, folderOf, onDisk, ownerAmong, vaultOf } from '../../support/vaults.ts'

const SECRET = 'confidential'

/**
 * All that can be had from an ID and every holder's disk. It takes whatever looks like an ID from every byte that it can
 * open, reads that object whole, and tries every key that it has seen on every chunk whose place it is told.
 */
async function loot(cast, id, places) {
  const context = cast.peer('A').operations.lasting
  const holders = cast.swarm.running.filter(peer => peer !== cast.peer('owner'))
  const disks = holders.flatMap(peer => filesIn(peer.parts.paths.root).map(path => readFileSync(path)))
  const headers = await Promise.all(
    holders.flatMap(
      ({
        parts: {
          holder: { holdings }
        }
      }) => holdings.store.all().map(info => holdings.manifest(info))
    )
  )
  const [opened, keys, objects] = [[...disks], new Map(), new Map()]
  const idsIn = bytes =>
    [
      ...Buffer.from(bytes)
        .toString('hex')
        .matchAll(/01711220[0-9a-f]{64}/g)
    ].map(([hex]) => hex)

  const waiting = new Set([toHex(parseContentId(id)), ...disks.flatMap(idsIn)])
  for (const hex of waiting) {
    const found = Buffer.from(hex, 'hex')
    if (!headers.some(({ header }) => rootUnder(header.value, found))) continue
    const { object, version } = await openId(context, found)
    objects.set(hex, await concat(object.data(0, object.dataBytes)))
    opened.push(objects.get(hex), Buffer.from(object.index.name))
    for (const each of idsIn(objects.get(hex))) waiting.add(each)
    for (const { ref } of version === undefined ? [] : await refsOf(version)) keys.set(toHex(ref.key), ref.key)
  }
  for (const { pack, ref } of places.filter(({ pack }) => objects.has(pack))) {
    const sealed = objects.get(pack).subarray(ref.offset, ref.offset + ref.length)
    for (const key of keys.values()) opened.push(await openChunk(key, sealed, 4 * MiB).catch(() => Buffer.alloc(0)))
  }
  return { text: Buffer.concat(opened).toString('latin1'), objects: objects.size }
}

/** Of files and of pages. */
async function refsOf({ version, tree }) {
  const refs = (version.root.children ?? []).map(child => child.ref)
  for await (const entry of tree.withPrefix('')) for await (const [{ ref }] of tree.spansOf(entry.spans)) refs.push(ref)
  return refs.map(ref => ({ ref, pack: toHex(version.packs.get(ref.pack).id) }))
}

describe("an outsider with every holder's disk", () => {
  it('gets from one version, or one share, nothing but what it names', async () => {
    const { cast, owner } = await ownerAmong('A B C')
    const neighbours = Object.fromEntries(
      Array.from({ length: 1100 }, (_, i) => [`${SECRET}-name-${i}`, i < 5 ? `${SECRET} content ${i}` : ''])
    )
    const { path, change } = folderOf(
      { ...neighbours, 'album/large': sampleBytes(5 * MiB), 'album/note': 'open content' },
      'private-vault'
    )
    const first = await owner.backup(path)
    const share = await owner.share('private-vault:album')
    change(Object.fromEntries(Object.keys(neighbours).map(name => [name, null])))
    const second = await owner.backup(path)
    change({ 'album/note': `a later ${SECRET}` })
    const third = await owner.backup(path)
    const places = []
    for (const { id } of [first, third])
      places.push(...(await refsOf((await openId(owner.operations.lasting, parseContentId(id))).version)))

    expect((await loot(cast, first.id, places)).text).toContain(`${SECRET} content 3`)
    for (const { id } of [second, share]) {
      const { text, objects } = await loot(cast, id, places)
      expect([objects, text.includes('open content'), text.includes(SECRET)]).toEqual([2, true, false])
      expect(text.includes('private-vault')).toBe(id === second.id)
    }
  })
})

describe('a link', () => {
  async function linked(holders) {
    const { cast, owner } = await ownerAmong(holders)
    const folder = folderOf({ file: 'one' })
    const first = await owner.backup(folder.path)
    const { link } = await owner.link('photos')
    const stale = cast.peer('A').parts.context.links.get(parseLink(link))
    folder.change({ file: 'two' })
    await owner.backup(folder.path)
    return { cast, owner, folder, first, link, stale }
  }

  it('gives the newest version with the owner off and five holders dead', async () => {
    const { cast, owner, folder, link } = await linked('A B C D E F G H I J K')
    const { slots } = await owner.objectStatus(link)
    const invite = await cast.peer('A').invite({ reader: true })
    await cast.off('owner')
    await cast.join('reader', { invite, transient: true })
    await cast.off(
      slots
        .slice(0, 5)
        .map(({ peer }) => cast.nameOf(peer))
        .join(' ')
    )

    expect(await asRead(cast.peer('reader'), link)).toEqual(onDisk(folder.path))
    expect((await cast.peer('reader').get(link)).publishedAt).toBeGreaterThan(0)
  })

  it('cannot be forged or frozen by someone who has it', async () => {
    const { cast, folder, first, link, stale } = await linked('A B C')
    await cast.off('owner')
    const parsed = parseLink(link)
    const sealed = sealVersionId(parsed, parseContentId(first.id), systemRandom)
    const forged = linkFormat.sign(
      { ...stale.value, sequence: 2 ** 50, sealed },
      cast.peer('A').parts.context.keys.member
    )
    let answer
    await cast.join('forger', {
      transport: intercepting(async (protocol, channel, serve) => {
        if (protocol !== LINK) return await serve()
        await channel.receive(linkRequest)
        await channel.send(linkAnswer, { record: answer })
      })
    })

    for (answer of [forged, stale]) {
      for (const name of 'ABC') await cast.peer(name).parts.context.links.offer(answer.bytes)
      expect(await asRead(cast.peer('B'), link)).toEqual(onDisk(folder.path))
    }
    await cast.off('A C')
    await expect(
      cast.peer('B').parts.context.links.swap(cast.peer('B').operations.lasting, parsed, [cast.id('forger')])
    ).resolves.toEqual([])
  })

  it('is not moved back by a peer that has not heard of the newest version', async () => {
    const { cast, owner, folder, link } = await linked('A B')
    const vault = await vaultOf(owner)
    await updateLink(owner.operations.lasting, vault, vault.versions[0])

    expect(await asRead(cast.peer('A'), link)).toEqual(onDisk(folder.path))
  })

  it('stays revoked, though a peer that has not heard goes on pointing it', async () => {
    const { cast, owner, folder, link } = await linked('A B C')
    await cast.join('laptop', { ...IDLE, as: 'owner' })
    await cast.off('owner')
    await cast.peer('laptop').link('photos', { revoke: true })
    const parsed = parseLink(link)
    const late = linkFormat.sign(
      { ...owner.parts.context.links.get(parsed).value, sequence: 2 ** 50 },
      owner.parts.context.keys.member
    )
    await cast.peer('A').parts.context.links.offer(late.bytes)
    await expect(cast.peer('A').get(link)).rejects.toMatchObject({ code: 'revoked' })

    await cast.on('owner')
    folder.change({ file: 'three' })
    await cast.peer('owner').backup(folder.path)
    const fresh = await cast.peer('owner').link('photos')
    expect(await asRead(cast.peer('B'), fresh.link)).toEqual({ file: digest('three') })
    await expect(cast.peer('B').get(link)).rejects.toMatchObject({ code: 'revoked' })
  })
})

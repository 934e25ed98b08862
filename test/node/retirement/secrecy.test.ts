import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, it, onTestFinished } from 'vitest'
import { LocalPeer } from '../../../node/peer/peer.ts'
import { joinSwarm } from '../../../node/peer/setup.ts'
import { currentVaults } from '../../../node/vaults/state/current.ts'
import { openNote } from '../../../protocols/format/header.ts'
import { unseal } from '../../../protocols/format/seal.ts'
import { hashOf } from '../../../protocols/format/signed.ts'
import { eraOf } from '../../../protocols/format/warrant.ts'
import { parseLink } from '../../../protocols/vault/link.ts'
import { parseContentId } from '../../../protocols/format/content-id.ts'
import { digest, filesIn, sampleBytes, scratch } from '../../support/data.ts'
import { filesOf } from '../../support/history.ts'
import { until } from '../../support/swarm.ts'
import { asRead, folderOf, onDisk } from '../../support/vaults.ts'
import { twoMachines } from './household.ts'

it('a stolen repo and every holder open nothing from after the retirement, and the sheet alone opens all', async () => {
  const { cast, sheet, server, thief, retire } = await twoMachines('A B C', { libp2p: true })
  const [photos, letters] = [folderOf(filesOf(12)), folderOf({ love: 'dear' }, 'letters')]
  const before = await server.backup(photos.path)
  const stateBefore = onDisk(photos.path)
  await server.link('photos')
  const [stolen] = await currentVaults(thief)
  const holders = ['A', 'B', 'C'].map(name => cast.peer(name))
  async function manifests() {
    const found = new Map()
    for (const { holdings } of holders.map(peer => peer.parts.holder))
      for (const share of holdings.store.all()) {
        const manifest = await holdings.manifest(share)
        found.set(hashOf(manifest.header), manifest)
      }
    return found
  }
  const { heads, links } = holders[0].operations.lasting
  const allHeads = () => [...heads.of(thief.me.member).values()].flat()
  const opensHead = ({ value }) =>
    stolen.keys.openers('history').some(({ key }) => unseal(key, value.sealed, Buffer.of()))
  const old = await manifests()
  expect([...old.values()].every(({ header }) => openNote(header.value, thief.keys))).toBe(true)
  expect(allHeads().map(opensHead)).toEqual([true])

  await retire()
  photos.change({ new: sampleBytes(50_000, 'new') })
  const bytes = sampleBytes(30_000, 'put')
  const stored = [await server.backup(photos.path), await server.backup(letters.path), await server.put(bytes)]
  const shared = await server.share('photos:new')
  const { link } = await server.link('photos')

  const later = [...(await manifests())].flatMap(([hash, manifest]) => (old.has(hash) ? [] : manifest))
  expect(later.length).toBeGreaterThanOrEqual(6)
  expect(later.filter(({ header }) => openNote(header.value, thief.keys))).toEqual([])
  expect(allHeads().map(head => [eraOf(head), opensHead(head)])).toEqual([
    [1, false],
    [1, false]
  ])
  const { value: record } = links.get(parseLink(link))
  expect(unseal(stolen.keys.linkKey(record.generation), record.sealed, Buffer.from(record.slot, 'hex'))).toBeUndefined()
  const disks = ['A', 'B', 'C', 'laptop'].flatMap(name => filesIn(cast.swarm.repo(cast.index(name))))
  const everything = Buffer.concat(disks.map(path => readFileSync(path)))
  const secrets = [...stored, shared].map(({ id }) => parseContentId(id))
  secrets.push(server.operations.lasting.keys.currentEra().secret)
  expect(secrets.filter(secret => everything.includes(secret))).toEqual([])

  await cast.off('server')
  const repo = join(scratch(), 'recovered')
  await joinSwarm(sheet, { repo, recoveryKey: sheet, listen: ['/ip4/127.0.0.1/tcp/0'] })
  const recovered = await LocalPeer.start({ repo, transient: true })
  onTestFinished(() => recovered.stop())
  await until(() => recovered.parts.network.mesh.online().length === 3)
  expect(await asRead(recovered, 'photos:')).toEqual(onDisk(photos.path))
  expect(await asRead(recovered, 'photos:', { at: before.id })).toEqual(stateBefore)
  expect(await asRead(recovered, 'letters:')).toEqual(onDisk(letters.path))
  expect((await recovered.list()).map(({ id }) => id)).toContain(stored[2].id)
  expect(digest(await (await recovered.get(stored[2].id)).bytes())).toBe(digest(bytes))
})

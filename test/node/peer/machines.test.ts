import { describe, expect, it } from 'vitest'
import { MINUTE_MS } from '../../../node/base/units.ts'
import { signCard } from '../../../node/swarm/membership/own-card.ts'
import { keepingKeyFor } from '../../../node/swarm/membership/keeping.ts'
import { readIdentity } from '../../../node/repo/identity.ts'
import { systemRandom } from '../../../protocols/coding/random.ts'
import { certify } from '../../../protocols/format/credential.ts'
import { decreeFormat } from '../../../protocols/format/decree.ts'
import { openNote } from '../../../protocols/format/header.ts'
import { formatInvite, makeInvite, parseInvite } from '../../../protocols/format/invite.ts'
import { isEraExposed, nextEra, openRetirement, retirementFormat } from '../../../protocols/format/retirement.ts'
import { eraOf } from '../../../protocols/format/warrant.ts'
import { HOLDS_NOTHING, startCast } from '../../support/cast.ts'
import { sampleBytes } from '../../support/data.ts'
import { catalogueEntryOf, loseShare } from '../../support/objects.ts'
import { until } from '../../support/swarm.ts'
import { folderOf, vaultOf } from '../../support/vaults.ts'

const KEY_NEEDED = { code: 'bad-key', message: expect.stringContaining('--key FILE') }
const MUST_MEND = { code: 'bad-key', message: expect.stringContaining('weft key mend') }

/** A steward whose machines have saved the key, and its friends. */
async function household(machines, friends = 'A B', options = {}) {
  const cast = await startCast(options)
  const [first, ...others] = machines.split(' ')
  await cast.join(first, HOLDS_NOTHING)
  await cast.join(friends)
  await cast.join(others.join(' '), { as: first, ...HOLDS_NOTHING })
  for (const name of [first, ...others]) await cast.saveKey(name)
  const networkOf = name => cast.peer(name).parts.network
  const put = (name, text = 'thesis') => cast.peer(name).put(Buffer.from(text), { name: text })
  return { cast, networkOf, put, key: cast.keyOf(first), member: networkOf(first).me.member }
}

describe("a steward's stolen laptop", () => {
  it('can do nothing that a steward does, by command or by its own signature', async () => {
    const { cast, networkOf, key, member } = await household('server laptop')
    const [laptop, friend] = [cast.peer('laptop'), cast.id('A')]
    for (const act of [
      () => laptop.invite(),
      () => laptop.revoke(friend, { force: true }),
      () => laptop.appoint(friend),
      () => laptop.addSwarmKeeper(friend),
      () => laptop.removeSwarmKeeper(cast.id('server')),
      () => laptop.retireMachine('server'),
      () => laptop.mendKeys()
    ])
      await expect(act()).rejects.toMatchObject(KEY_NEEDED)
    await expect(laptop.invite({ key: cast.keyOf('A') })).rejects.toThrow("another member's")
    expect(await laptop.invites()).toHaveLength(2)

    const [{ roster }, signer] = [networkOf('B'), laptop.parts.context.keys.member]
    const revoked = [networkOf('A').me.member]
    const decree = decreeFormat.sign({ v: 1, swarm: roster.swarm.id, lineage: [], revoked }, signer)
    await expect(roster.addDecree(decree)).rejects.toThrow()
    const terms = { v: 1, member, peer: cast.id('server'), era: 1, nonce: systemRandom(16), at: 0, staying: [] }
    await expect(roster.addRetirement(retirementFormat.sign(terms, signer))).rejects.toThrow()
    const invite = makeInvite(roster.swarm, signer, { lineage: [], role: 'member', bootstrap: [] }, systemRandom)
    expect(() => parseInvite(formatInvite(invite))).toThrow()

    await expect(cast.peer('server').revoke(cast.id('laptop'), { key })).rejects.toThrow('weft machine retire')
    await cast.peer('server').appoint(friend, { key })
    expect((await cast.peer('A').status()).role).toBe('steward')
  })

  it.each([{}, { libp2p: true }])('is locked out by every peer, also one that was off (%j)', async options => {
    const { cast, networkOf, key } = await household('server laptop', 'A B', options)
    await cast.peer('laptop').put(new Uint8Array(10))
    await cast.off('B')
    expect(await cast.peer('server').retireMachine('LAPTOP', { key })).toMatchObject({ peer: cast.id('laptop') })
    await until(() => networkOf('laptop').mesh.online().length === 0)
    await networkOf('laptop').gather()
    const status = await cast.peer('laptop').status()
    expect(status.problems.join()).toContain('has been retired')
    expect(JSON.stringify(status)).not.toContain('connection')

    await cast.off('laptop server')
    await cast.on('B')
    await until(async () => (await cast.peer('B').peers()).length === 2)
    await cast.off('A B')
    await cast.on('B')
    await cast.swarm.start(cast.index('laptop'))
    expect(networkOf('B').gate.identityOf(cast.id('laptop'))).toBeUndefined()
    expect(networkOf('laptop').isolation()).toMatchObject({ code: 'refused' })
  })

  it('opens nothing that is sealed after its retirement, while the other machines go on at once', async () => {
    const { cast, networkOf, put, member } = await household('server laptop desk')
    const stolen = cast.peer('laptop').parts.context.keys
    const { peerSeed } = await readIdentity(cast.peer('laptop').parts.paths)
    const headerOf = async (name, { id }) => (await catalogueEntryOf(cast.peer(name), id)).manifest.header
    const before = await put('server', 'before')
    const keepingKey = keepingKeyFor(networkOf('A').roster, member)
    await cast.off('desk')
    await cast.retire('server', 'laptop')
    await cast.on('desk')
    await until(() => networkOf('desk').roster.retirementsOf(member).length === 1)

    expect(openNote((await headerOf('server', before)).value, stolen)).toBeDefined()
    for (const name of ['server', 'desk']) {
      const header = await headerOf(name, await put(name, name))
      expect([eraOf(header), openNote(header.value, stolen)]).toEqual([1, undefined])
    }
    await cast.peer('desk').backup(folderOf({ note: 'one' }).path)
    expect(stolen.vaultSecret(Buffer.from((await vaultOf(cast.peer('desk'))).id, 'hex'))).toBeUndefined()
    const [retirement] = networkOf('A').roster.retirementsOf(member)
    for (const name of ['laptop', 'desk']) expect(openRetirement(retirement, cast.id(name), peerSeed)).toBeUndefined()
    await until(() => keepingKeyFor(networkOf('A').roster, member) !== keepingKey)
    expect((await cast.peer('desk').list()).map(({ name }) => name).sort()).toEqual(['before', 'desk', 'server'])
  })

  it('loses its say: the name that it chose, and its votes', async () => {
    const { cast, networkOf, member } = await household('server laptop')
    await cast.configure('laptop', { name: 'thief' })
    const lie = { member: networkOf('B').me.member, peer: cast.id('B'), slot: 0, kind: 'audit', vote: true }
    await cast.peer('laptop').parts.reputation.accuse({ ...lie, locator: '00'.repeat(32), owner: member })
    const view = () => [networkOf('A').roster.nameOf(member), cast.swarm.standing(cast.id('A'), cast.id('B'))]
    await expect.poll(view).toEqual(['thief', 'suspect'])
    await cast.retire('server', 'laptop')
    expect(view()).toEqual([undefined, 'good'])
  })

  it("cannot hide from its owner under a helper's certificate", async () => {
    const { cast, networkOf, key } = await household('server laptop')
    const [{ peerSeed }, helper] = await Promise.all(['laptop', 'A'].map(n => readIdentity(cast.peer(n).parts.paths)))
    const credential = certify(helper.credential, await cast.peer('A').parts.context.memberKey(), cast.id('laptop'))
    const disguise = signCard({ credential, peerSeed }, { addresses: [], sequence: 2 ** 50 })
    const card = networkOf('server').roster.peer(cast.id('laptop')).card
    const invite = await cast.peer('server').invite({ key })
    await cast.off('server laptop A B')
    await cast.join('new', { as: 'server', invite, ...HOLDS_NOTHING })

    for (const each of [disguise, card, disguise]) await networkOf('new').roster.admit(each)
    expect((await cast.peer('new').machines()).map(({ name }) => name)).toEqual(['laptop', 'new'])
  })
})

describe('a lost laptop', () => {
  it('is not waited for once it is retired: its shares are rebuilt, and what is gone is called lost', async () => {
    const cast = await startCast()
    await cast.join('owner', HOLDS_NOTHING)
    await cast.join('laptop A B')
    const [owner, bytes] = [cast.peer('owner'), sampleBytes(1000)]
    const { id } = await owner.put(bytes, { name: 'thesis' })
    const doomed = await owner.put(bytes, { name: 'doomed', n: 3, k: 2 })
    await loseShare(cast.peer('A'), doomed.id)
    await cast.join('desk', { as: 'laptop' })
    await cast.off('laptop')
    expect((await owner.objectStatus(doomed.id)).risk).toBe('unreachable')

    await cast.retire('desk', 'laptop')
    expect((await owner.objectStatus(doomed.id)).risk).toBe('lost')
    expect(await owner.status()).toMatchObject({ peersKnown: 3, peersOnline: 3 })
    expect((await owner.peers()).map(({ peer }) => peer)).not.toContain(cast.id('laptop'))
    await owner.parts.chores.keep.run()
    await expect
      .poll(async () => (await owner.objectStatus(id)).slots.map(({ peer }) => cast.nameOf(peer)).sort())
      .toEqual(['A', 'B', 'desk'])
  })

  it('is found by its name, though its successor has the same', async () => {
    const { cast, networkOf, key, member } = await household('server laptop')
    await cast.join('new', { as: 'laptop', machine: 'laptop' })
    const tagged = name => `laptop~${cast.id(name).slice(-6)}`
    await expect(cast.peer('server').retireMachine('laptop', { key })).rejects.toThrow('fits several machines')
    await expect(cast.peer('server').retireMachine('server', { key })).rejects.toThrow('cannot retire itself')
    await expect(cast.peer('server').retireMachine(cast.id('A'), { key })).rejects.toThrow('No machine of yours')
    expect(await cast.peer('server').retireMachine(tagged('new'), { dryRun: true })).toMatchObject({ hadKey: true })

    await cast.peer('new').retireMachine('laptop')
    await cast.peer('server').retireMachine(tagged('laptop'), { key })
    expect(networkOf('server').roster.retirementsOf(member)).toHaveLength(1)
    const lastSeenAt = expect.any(Number)
    expect(await cast.peer('server').machines()).toEqual([
      { name: tagged('new'), peer: cast.id('new'), this: false, lastSeenAt, hasKey: true, retired: false },
      { name: 'server', peer: cast.id('server'), this: true, lastSeenAt, hasKey: false, retired: false },
      { name: tagged('laptop'), peer: cast.id('laptop'), this: false, lastSeenAt, hasKey: false, retired: true }
    ])
  })
})

describe('a machine stores nothing until it is mended', () => {
  /** Two machines retire one each, and neither hears of the other. */
  async function crossed({ cast, networkOf, key, member }, seen = () => {}) {
    await cast.off('desk one two A B')
    await cast.peer('server').retireMachine('one', { key })
    await cast.off('server')
    await cast.on('desk')
    await cast.peer('desk').retireMachine('two', { key })
    seen()
    await cast.on('A B server')
    await until(() => ['server', 'desk'].every(name => networkOf(name).roster.retirementsOf(member).length >= 2))
  }

  it('if two were retired at once, so that each has the secret of an era', async () => {
    const home = await household('server desk one two')
    const { cast, networkOf, put, key, member } = home
    await crossed(home)
    await expect(put('server')).rejects.toMatchObject(MUST_MEND)
    await expect(cast.peer('desk').backup(folderOf({ note: 'one' }).path)).rejects.toMatchObject(MUST_MEND)

    const [alerts, clock] = [[], { aheadMs: 0 }]
    await cast.off('desk')
    await cast.on('desk', { now: () => Date.now() + clock.aheadMs, deliverAlert: async (_, each) => alerts.push(each) })
    await cast.configure('desk', { alert: 'tell-me' })
    for (clock.aheadMs of [0, 11 * MINUTE_MS]) await cast.peer('desk').parts.chores.alert.run()
    expect(alerts).toContainEqual(expect.objectContaining({ kind: 'keys' }))

    await cast.peer('server').mendKeys({ key })
    const newest = networkOf('server').roster.retirementsOf(member).at(-1).value
    expect(newest.staying.map(({ warrant }) => cast.nameOf(warrant.value.peer))).toEqual(['server', 'desk'])
    for (const name of ['server', 'desk']) await put(name, name)
    expect((await cast.peer('desk').status()).problems.join()).not.toContain('key mend')
  })

  it('which a machine that has the key does by itself', async () => {
    const home = await household('server desk one two')
    await home.cast.join('spare', { as: 'server' })
    await home.cast.off('spare')
    await crossed(home)
    await home.cast.on('spare')
    await until(() => home.networkOf('spare').roster.retirementsOf(home.member).length >= 2)
    await home.cast.peer('spare').parts.chores.keys.run()
    await home.put('desk')
  })

  it('if the retiring machine did not know of it; what it cannot open hides nothing else', async () => {
    const { cast, networkOf, put, key, member } = await household('server laptop')
    await put('server', 'before')
    const invite = await cast.peer('server').invite({ key })
    await cast.off('server laptop')
    await cast.join('late', { as: 'server', invite, ...HOLDS_NOTHING })
    await cast.saveKey('late')
    await cast.off('late A B')
    await cast.on('server')
    expect(await cast.peer('server').retireMachine('laptop', { key })).toMatchObject({ peersTold: 0 })
    await cast.on('A B late')
    await until(() => networkOf('late').roster.retirementsOf(member).length === 1)
    await put('server', 'after')

    const names = async () => (await cast.peer('late').list()).map(({ name }) => name).sort()
    await expect(put('late')).rejects.toMatchObject(MUST_MEND)
    expect((await cast.peer('late').status()).problems.join()).toContain('weft key mend')
    expect(await names()).toEqual(['before'])
    await cast.peer('late').mendKeys({ key })
    await cast.off('late')
    await cast.on('late')
    await put('late')
    expect(await names()).toEqual(['after', 'before', 'thesis'])
    expect(networkOf('late').roster.retirementsOf(member)).toHaveLength(1)
  })

  it('whenever the newest era was started without knowing of some retirement', () => {
    const of = (...eras) => eras.map((era, i) => ({ value: { era, peer: `gone ${i}`, staying: [] } }))
    expect([of(), of(1), of(1, 2), of(1, 1, 3)].map(isEraExposed)).toEqual([false, false, false, false])
    expect([of(1, 1), of(1, 1, 2), of(1, 3, 3)].map(isEraExposed)).toEqual([true, true, true])
    expect([of(), of(1, 1), of(4)].map(nextEra)).toEqual([1, 3, 5])
  })
})

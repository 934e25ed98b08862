import { existsSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { describe, expect, it, onTestFinished } from 'vitest'
import { LocalPeer } from '../../../node/peer/peer.ts'
import { joinSwarm } from '../../../node/peer/setup.ts'
import { readIdentity } from '../../../node/repo/identity.ts'
import { repoPaths } from '../../../node/repo/paths.ts'
import { makeClaim } from '../../../node/swarm/connections/claim.ts'
import { systemRandom } from '../../../protocols/coding/random.ts'
import { parseWayIn } from '../../../protocols/format/contact.ts'
import { keyPairFromSeed } from '../../../protocols/format/keys.ts'
import { toPasted } from '../../../protocols/format/pasted.ts'
import { refusal } from '../../protocols/format/samples.ts'
import { HOLDS_NOTHING, startCast } from '../../support/cast.ts'
import { scratch } from '../../support/data.ts'
import { startSwarm, until } from '../../support/swarm.ts'
import { asRead, folderOf, onDisk } from '../../support/vaults.ts'

const HOUR_MS = 3_600_000
const listen = ['/ip4/127.0.0.1/tcp/0']
const newRepo = () => join(scratch(), 'repo')
const keyOf = async repo => toPasted('key', (await readIdentity(repoPaths(repo))).recoveryKey)

async function start(repo, options = {}) {
  const peer = await LocalPeer.start({ repo, ...options })
  onTestFinished(() => peer.stop())
  return peer
}

it('a contact admits no stranger, with a key of its own or without', async () => {
  const swarm = await startSwarm({ libp2p: true, peers: 2 })
  const contact = await swarm.peer(1).contact()
  const repo = newRepo()

  await expect(joinSwarm(contact, { repo, listen })).rejects.toThrow('a contact admits nobody')
  const recoveryKey = toPasted('key', systemRandom(32))
  await expect(joinSwarm(contact, { repo, listen, recoveryKey })).rejects.toThrow('know no member with this key')
  expect(existsSync(repoPaths(repo).identity)).toBe(false)
  expect(await swarm.peer(0).peers()).toHaveLength(1)
})

it("a claim in a member's name gets nothing without that member's key", async () => {
  const swarm = await startSwarm({ libp2p: true, peers: 1 })
  const contact = parseWayIn(await swarm.peer(0).contact())
  const member = await swarm.peer(0).parts.context.memberKey()
  const impostor = { ...keyPairFromSeed(systemRandom(32)), publicKey: member.publicKey }

  expect(await makeClaim(contact, member)).toHaveProperty('enrolment')
  expect(await makeClaim(contact, impostor)).toEqual({ denied: 'unknown' })
})

it('an expired invite admits nobody, and who joined in time stays', async () => {
  let later = 0
  const now = () => Date.now() + later
  const swarm = await startSwarm({ libp2p: true, peers: 2, now })
  const steward = swarm.peer(0)
  const invites = {}
  for (const name of ['early', 'tardy', 'cancelled']) invites[name] = await steward.invite({ name, expires: HOUR_MS })
  await steward.invite({ name: 'lasting' })
  expect(await steward.revoke('cancelled')).toEqual({ member: null, name: 'cancelled', peers: [] })
  const known = swarm.peer(1).parts.network.invitations
  await until(() => known.list().some(each => known.stateOf(each) === 'revoked'))

  await swarm.stop(0)
  const early = newRepo()
  expect(await joinSwarm(invites.early, { repo: early, listen })).toMatchObject({ name: 'early', peersOnline: 1 })
  await expect(joinSwarm(invites.early, { repo: newRepo(), listen })).rejects.toThrow('already been used')
  await expect(joinSwarm(invites.cancelled, { repo: newRepo(), listen })).rejects.toThrow('revoked')

  later = 2 * HOUR_MS
  await swarm.start(0)
  await expect(joinSwarm(invites.tardy, { repo: newRepo(), listen })).rejects.toThrow('has expired')
  const member = await start(early, { now })
  await until(async () => (await member.status()).peersOnline === 2)
  const states = (await swarm.peer(0).invites()).filter(each => each.name).map(({ name, state }) => `${name} ${state}`)
  expect(states.sort()).toEqual(['cancelled revoked', 'early used', 'lasting open', 'tardy expired'])
})

describe('recovery', () => {
  it.each([
    ['founder', 'a contact', cast => cast.peer('A').contact()],
    ['member', 'a contact', cast => cast.peer('A').contact()],
    ['member', "a reader's invite", cast => cast.peer('founder').invite({ reader: true })]
  ])('gives the %s everything back, from the key and %s', async (who, _, wayIn) => {
    const cast = await startCast({ libp2p: true })
    await cast.join('founder member', HOLDS_NOTHING)
    await cast.join('A B')
    const { path } = folderOf({ 'a.txt': 'one', 'deep/b.txt': 'two' })
    await cast.peer(who).backup(path)
    const [way, { member, role }] = [await wayIn(cast), await cast.peer(who).status()]
    await cast.off(who)

    const [repo, recoveryKey] = [newRepo(), await keyOf(cast.swarm.repo(cast.index(who)))]
    expect(await joinSwarm(way, { repo, listen, recoveryKey })).toMatchObject({ member, role, warnings: [] })
    const back = await start(repo)
    expect(await asRead(back, 'photos:')).toEqual(onDisk(path))
    const isSteward = await back.invite({ key: recoveryKey }).then(Boolean, () => false)
    expect(isSteward).toBe(who === 'founder')
  })

  it('says why not, for a revoked member and for a key that the swarm never knew', async () => {
    const swarm = await startSwarm({ libp2p: true, peers: 2 })
    const [contact, recoveryKey] = [await swarm.peer(0).contact(), await keyOf(swarm.repo(1))]
    await swarm.stop(1)
    await swarm.peer(0).revoke(swarm.ids[1])
    await expect(joinSwarm(contact, { repo: newRepo(), listen, recoveryKey })).rejects.toThrow('has revoked')

    const stranger = { repo: newRepo(), listen, recoveryKey: toPasted('key', systemRandom(32)) }
    expect(await joinSwarm(await swarm.peer(0).invite({ reader: true }), stranger)).toMatchObject({
      role: 'reader',
      warnings: [expect.stringContaining('nothing was recovered')]
    })
  })
})

describe('joining on a repo that is there', () => {
  it('finds friends who have all moved, and takes no contact of another swarm', async () => {
    const swarm = await startSwarm({ libp2p: true, peers: 2 })
    await swarm.stop(0, 1)
    rmSync(repoPaths(swarm.repo(0)).ports)
    const moved = await swarm.start(0)
    const repo = swarm.repo(1)

    expect(await joinSwarm(await moved.contact(), { repo })).toMatchObject({ mended: true, peersOnline: 1 })
    const other = await startSwarm({ libp2p: true, peers: 1 })
    await expect(joinSwarm(await other.peer(0).contact(), { repo })).rejects.toThrow(refusal('repo-exists'))
  })

  it('mends an invite that was used twice, and keeps the peer', async () => {
    const swarm = await startSwarm({ libp2p: true, peers: 1 })
    const invite = await swarm.peer(0).invite()
    await swarm.stop(0)
    const repo = newRepo()
    const { peer, member } = await joinSwarm(invite, { repo, listen })
    await swarm.start(0)
    await swarm.add({ invite })

    await expect(joinSwarm(await swarm.peer(0).contact(), { repo })).rejects.toThrow(refusal('refused'))
    expect(await joinSwarm(await swarm.peer(0).invite(), { repo })).toMatchObject({ peer, member, mended: true })
    expect((await swarm.peer(0).peers()).map(each => each.peer).sort()).toEqual([peer, swarm.ids[1]].sort())
  })
})

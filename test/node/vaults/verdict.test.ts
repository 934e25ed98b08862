import { describe, expect, it, onTestFinished, vi } from 'vitest'
import { judge } from '../../../node/objects/catalogue/safety.ts'
import { InventoryList } from '../../../node/holder/inventory-list.ts'
import { conditionOf, headlineOf } from '../../../node/http/dashboard/safety.ts'
import { judgeCharges } from '../../../node/vaults/report.ts'
import { knownVaults, packLocatorsOf, readVersion } from '../../../node/vaults/state/vault.ts'
import { judgeVersions, neededBy } from '../../../node/vaults/verdict.ts'
import { INVENTORY } from '../../../protocols/wire/inventory.ts'
import { PRESENCE } from '../../../protocols/wire/presence.ts'
import { READ } from '../../../protocols/wire/read.ts'
import { HOLDS_NOTHING, intercepting, startCast } from '../../support/cast.ts'
import { Household } from '../../support/history.ts'
import { weft } from '../../support/cli.ts'
import { sampleBytes } from '../../support/data.ts'
import { locatorOf } from '../../support/objects.ts'
import { folderOf, vaultOf } from '../../support/vaults.ts'

const MINUTE_MS = 60_000

/** A vault of two versions on four holders, of which any two are enough. Only the older version has the will. */
async function twoVersions() {
  const cast = await startCast()
  const clock = { later: 0 }
  const alerts = []
  await cast.join('A B C D')
  await cast.join('owner', {
    ...HOLDS_NOTHING,
    api: true,
    now: () => Date.now() + clock.later,
    deliverAlert: async (_, alert) => void alerts.push(alert)
  })
  const owner = cast.peer('owner')
  const { chores } = owner.parts
  await Promise.all(cast.swarm.running.map(peer => peer.parts.chores.keep.stop()))
  const folder = folderOf({ will: sampleBytes(300_000) })
  const older = await owner.backup(folder.path, { n: 4, k: 2 })
  const [will] = (await vaultOf(owner)).packs.keys()
  folder.change({ will: null, note: 'new' })
  const newer = await owner.backup(folder.path)
  await owner.releaseVault('photos')
  const lose = async (locator, names) => {
    for (const name of names.split(' ')) {
      const { holdings } = cast.peer(name).parts.holder
      for (const info of holdings.store.under(locator)) await holdings.drop(info)
    }
  }
  const ban = async names => {
    for (const name of names.split(' '))
      await owner.parts.reputation.standings.convict(cast.peer(name).parts.network.me.member, 'read')
  }
  const alertsAfter = async ms => {
    clock.later += ms
    await chores.alert.run()
    return alerts.splice(0)
  }
  return { cast, owner, older, newer, will, lose, ban, alertsAfter }
}

const essence = ({ health, unreachable = false, survives, risk }) => ({ health, unreachable, survives, risk })

async function metricsOf(peer) {
  const text = await (await fetch(`${peer.parts.service.api}/metrics`)).text()
  const lines = text.split('\n').filter(line => line.startsWith('weft_'))
  return Object.fromEntries(lines.map(line => line.replace(/\{vault="\w+"\}/, '').split(' ')))
}

describe('every screen says the same', () => {
  const STATES = [
    ['all is well', async () => {}, 'safe', 'healthy', 2, undefined],
    ['an older version has lost a share', ({ lose, will }) => lose(will, 'B'), 'degraded', 'degraded', 1, 'repair'],
    ['a holder is banned', ({ ban }) => ban('B'), 'degraded', 'degraded', 1, 'invite'],
    ['two holders are banned', ({ ban }) => ban('B C'), 'no-margin', 'AT RISK', 0, 'invite'],
    ['only banned holders have enough', ({ ban }) => ban('B C D'), 'banned', 'unreachable', 0, 'invite'],
    ['two holders are off', ({ cast }) => cast.off('B C'), 'no-margin', 'AT RISK', 0, 'wait'],
    ['three holders are off', ({ cast }) => cast.off('B C D'), 'unreachable', 'unreachable', 0, 'wait'],
    ['an older version is lost', ({ lose, will }) => lose(will, 'B C D'), 'lost', 'lost', 0, 'store-again']
  ]

  it.each(STATES)('when %s', async (_, happen, state, word, survives, remedy) => {
    const scene = await twoVersions()
    const { cast, owner, older, alertsAfter } = scene
    await happen(scene)
    const risk = ['safe', 'degraded'].includes(state) ? undefined : state
    const health = { healthy: 'healthy', degraded: 'degraded', 'AT RISK': 'degraded' }[word] ?? 'lost'
    const expected = { health, unreachable: word === 'unreachable', survives, risk }

    const asked = await owner.status({ ask: true })
    const [vault] = await owner.vaults()
    const status = await owner.status()
    const screens = {
      asked: asked.verdict,
      status: status.verdict,
      backups: status.backups[0],
      vault,
      version: (await owner.versions('photos'))[0],
      object: await owner.objectStatus('photos:'),
      byId: await owner.objectStatus(older.id),
      check: await owner.check('photos:')
    }
    for (const [name, shown] of Object.entries(screens)) expect(essence(shown), name).toEqual(expected)
    expect([status.verdict.state, status.verdict.remedy, status.verdict.advice]).toEqual([state, remedy, vault.advice])
    expect((await owner.audit()).objects.some(each => each.health !== 'healthy')).toBe(state !== 'safe')
    expect(status.problems).toHaveLength(health === 'lost' ? 1 : 0)
    expect(status.upkeep.atRisk > 0).toBe(survives === 0)
    expect(conditionOf(vault).tone).toBe(headlineOf(status.verdict).tone)
    expect(conditionOf(vault).tone === 'good').toBe(state === 'safe')

    expect(await metricsOf(owner)).toMatchObject({
      [`weft_verdict{state="${state}"}`]: '1',
      weft_survives: String(survives),
      weft_vault_survives: String(survives),
      weft_vault_versions: '2',
      weft_vault_health: String({ healthy: 0, unreachable: 2, lost: 3 }[word] ?? 1)
    })

    const repo = cast.swarm.repo(cast.index('owner'))
    const [listed, checked] = await Promise.all([weft(repo, ['ls']), weft(repo, ['check', 'photos:'])])
    expect(listed.stdout).toContain(`  ${word}  `)
    expect(listed.stderr).toContain(vault.advice ?? '1 vault')
    expect([checked.code, checked.stdout.split(':')[0]]).toEqual([state === 'safe' ? 0 : 3, word])

    const alerts = [await alertsAfter(0), await alertsAfter(11 * MINUTE_MS)]
    expect(alerts.map(each => each.length)).toEqual([Number(state === 'lost'), Number(risk && risk !== 'lost') || 0])
    for (const { kind, text } of alerts.flat())
      expect([kind, text]).toEqual(['at-risk', expect.stringContaining(vault.advice)])
  })
})

describe('the verdict on a vault', () => {
  it('names its worst version, and leaves the others as they are', async () => {
    const { owner, older, will, lose } = await twoVersions()
    await lose(will, 'B C D')
    expect(await owner.vaults()).toMatchObject([{ versions: 2, worst: { id: older.id, count: 1, missing: false } }])
    expect((await owner.versions('photos')).map(({ health }) => health)).toEqual(['lost', 'healthy'])
    expect((await owner.status()).problems).toEqual([expect.stringContaining('1 of 2 versions of the vault "photos"')])
    expect(await owner.check('photos:', { at: '0s' })).toMatchObject({ health: 'healthy' })
  })

  it('takes no notice of a pack that nothing needs', async () => {
    const { cast, owner, older, will, lose, alertsAfter } = await twoVersions()
    const context = owner.operations.lasting
    const entry = await context.catalogue.get({ locator: will, owner: context.me.member })
    await lose(will, 'A B C D')
    await owner.remove(older.id)
    // As after a backup that was cut short.
    await context.catalogue.buried.delete(`${will}-${context.me.member}`)
    await context.catalogue.deletions.delete(`${will}-${context.me.member}`)
    await context.catalogue.add(entry)
    await cast.off('B C D')
    await cast.on('B C D')
    expect((await vaultOf(owner)).packs.has(will)).toBe(true)

    const { verdict, problems, objects, upkeep } = await owner.status()
    expect([verdict.state, problems, objects.lost, upkeep.atRisk]).toEqual(['safe', [], 0, 0])
    expect(await alertsAfter(0)).toEqual([])
  })

  it('calls a version missing that nobody has, and lost only once all have answered', async () => {
    const { cast, owner, older, lose } = await twoVersions()
    const context = owner.operations.lasting
    const vault = await vaultOf(owner)
    const [version] = vault.versions
    await lose(version.locator, 'A B C D')
    await context.catalogue.forget(version)
    const verdict = async () => (await judgeVersions(context, vault)).get(locatorOf(older.id))

    expect(await verdict()).toMatchObject({ missing: true, verdict: 'lost', survives: 0 })
    await cast.off('D')
    expect(await verdict()).toMatchObject({ missing: true, verdict: 'unreachable' })
  })

  it('looks for what the catalogue lacks before it calls it missing', async () => {
    const { owner, will } = await twoVersions()
    const context = owner.operations.lasting
    const vault = await vaultOf(owner)
    for (const key of [vault.versions[1], vault.packs.get(will)]) await context.catalogue.forget(key)
    expect([...(await judgeVersions(context, vault)).values()]).toMatchObject([
      { missing: false, verdict: 'healthy' },
      { missing: false, verdict: 'healthy' }
    ])
  })

  it('counts holders that are merely off apart', async () => {
    const { cast, owner, will, lose } = await twoVersions()
    await lose(will, 'B')
    await cast.off('C')
    expect([...(await judgeVersions(owner.operations.lasting, await vaultOf(owner))).values()]).toMatchObject([
      { survives: 0, survivesWhenAllOn: 1 },
      { survives: 1, survivesWhenAllOn: 2 }
    ])
  })

  it('reads no version twice, not even after a restart, and the status asks nobody', async () => {
    const asked = []
    const transport = plain => ({
      handle: (...args) => plain.handle(...args),
      open: (peer, protocol, signal) => (asked.push(protocol.id), plain.open(peer, protocol, signal))
    })
    const { cast, owner, will } = await twoVersions()
    const packs = packLocatorsOf(await readVersion(owner.operations.lasting, (await vaultOf(owner)).versions[1]))
    await cast.off('owner')
    await cast.on('owner', { transient: true, transport })
    const again = cast.peer('owner')
    const [{ versions }] = await knownVaults(again.operations.lasting)

    asked.length = 0
    expect((await again.status()).verdict.state).toBe('safe')
    expect(asked).toEqual([])
    expect(await again.vaults()).toMatchObject([{ health: 'healthy' }])
    const isNeeded = await neededBy(again.operations.lasting, versions.slice(1))
    expect([isNeeded(will), ...packs.map(isNeeded)]).toEqual([false, ...packs.map(() => true)])
    expect(asked).toContain(INVENTORY.id)
    expect(asked).not.toContain(READ.id)
  })

  it('is the same on a recovered machine, which has read no version yet', async () => {
    const { cast, will, lose } = await twoVersions()
    await lose(will, 'B')
    await cast.join('new', { as: 'owner', transient: true, ...HOLDS_NOTHING })
    await cast.peer('new').list()
    await expect.poll(async () => (await cast.peer('new').status()).verdict.state).toBe('degraded')
  })
})

it('is not safe while holders answer only about what this peer keeps for others', async () => {
  const { cast, owner } = await twoVersions()
  await cast.peer('A').put(sampleBytes(1000), { n: 4, k: 2 })
  await cast.peer('A').addKeeper(owner.id)
  const answer = InventoryList.prototype.for
  const failing = vi.spyOn(InventoryList.prototype, 'for').mockImplementation(function (scope, caller) {
    return scope === 'owns' ? Promise.reject(new Error('no')) : answer.call(this, scope, caller)
  })
  onTestFinished(() => failing.mockRestore())

  expect(await owner.vaults()).toMatchObject([{ health: 'lost', unreachable: true }])
  expect(await judgeCharges(owner.operations.lasting, true)).toHaveLength(1)
  expect((await owner.status()).verdict.state).toBe('unreachable')
})

it('is not safe while a holder is connected, and will not say whether it has a share that is in doubt', async () => {
  const { cast, owner, will, lose } = await twoVersions()
  await cast.off('B')
  const transport = intercepting((protocol, _, serve) =>
    protocol.id === PRESENCE.id ? Promise.reject(new Error('no')) : serve()
  )
  await cast.on('B', { transport })
  await cast.meet()
  await lose(will, 'B')

  expect(await owner.vaults()).toMatchObject([{ health: 'degraded', survives: 1 }])
  expect((await owner.status()).verdict).toMatchObject({ health: 'degraded', survives: 1 })
})

it("shows a backup's trouble everywhere, and gives away no ID or name", async () => {
  const cast = await startCast()
  const alerts = []
  await cast.join('A B')
  await cast.join('owner', { ...HOLDS_NOTHING, api: true, deliverAlert: async (_, alert) => void alerts.push(alert) })
  const owner = cast.peer('owner')
  const names = Array.from({ length: 10 }, (_, i) => `file ${i}`)
  const folder = folderOf(Object.fromEntries(names.map(name => [name, name])), 'my-secrets')
  const held = await owner.backup(folder.path)
  folder.change(Object.fromEntries(names.slice(1).map(name => [name, null])))
  await owner.backup(folder.path, { yes: true })
  await owner.backup(folder.path)
  await owner.schedule('my-secrets', 1440 * MINUTE_MS)
  await owner.parts.chores.alert.run()

  const { verdict, problems, backups } = await owner.status()
  expect([verdict.state, headlineOf(verdict).tone]).toEqual(['attention', 'warn'])
  expect(problems).toEqual([expect.stringContaining(held.id)])
  expect((await owner.vaults())[0].problems).toEqual(problems)
  expect(alerts).toMatchObject([{ kind: 'held' }])

  const health = await (await fetch(`${owner.parts.service.api}/health`)).text()
  for (const text of [health, alerts[0].text]) {
    expect(text).not.toContain(held.id)
    expect(await owner.identify(text.match(/weft1\w+…/g))).toMatchObject([{ id: held.id }])
  }
  expect(await (await fetch(`${owner.parts.service.api}/metrics`)).text()).not.toMatch(/weft1|my-secrets/)
  expect(await metricsOf(owner)).toMatchObject({
    'weft_backups_total{outcome="stored"}': '2',
    'weft_backups_total{outcome="unchanged"}': '1',
    weft_vault_held_versions: '1',
    weft_vault_stale_entries: '0',
    weft_vault_last_success_timestamp_seconds: String(backups[0].checkedAt / 1000),
    weft_vault_next_due_timestamp_seconds: String(backups[0].nextAt / 1000)
  })
})

it('tells a copy on this machine from one elsewhere', async () => {
  const cast = await startCast()
  await cast.join('owner')
  const owner = cast.peer('owner')
  await owner.backup(folderOf({ a: '1' }).path)
  const [verdict] = (await judgeVersions(owner.operations.lasting, await vaultOf(owner))).values()
  expect(verdict).toMatchObject({ verdict: 'healthy', needsThisMachine: true })
  expect((await owner.status()).verdict).toMatchObject({ state: 'this-machine', remedy: 'invite' })
})

it("shows a keeper the same, under the owner's name", async () => {
  const cast = await startCast()
  const alerts = []
  await cast.join('keeper', { ...HOLDS_NOTHING, deliverAlert: async (_, alert) => void alerts.push(alert) })
  await cast.join('A B C')
  await cast.join('owner', { settings: { holding: false, name: 'ana' } })
  const [keeper, owner] = [cast.peer('keeper'), cast.peer('owner')]
  await Promise.all([keeper, owner].map(peer => peer.parts.chores.keep.stop()))
  const { id } = await owner.put(sampleBytes(1000), { n: 3, k: 2, name: 'diary' })
  await owner.addKeeper(keeper.id)
  const seen = async () => {
    const { keeping } = await keeper.status({ ask: true })
    const all = [keeping[0], (await keeper.keepers()).keeping[0], (await owner.list())[0]].map(essence)
    expect(all).toEqual([all[0], all[0], all[0]])
    return { ...all[0], name: keeping[0].name }
  }
  await expect.poll(seen).toMatchObject({ name: 'ana', health: 'healthy', survives: 1 })

  for (const name of ['A', 'B']) {
    const { holdings } = cast.peer(name).parts.holder
    for (const info of holdings.store.under(locatorOf(id))) await holdings.drop(info)
  }
  expect(await seen()).toMatchObject({ health: 'lost', unreachable: false })
  await keeper.parts.chores.alert.run()
  expect(alerts).toMatchObject([{ kind: 'at-risk', text: expect.stringContaining('1 object that you keep for ana') }])
  expect((await owner.status()).problems.join()).not.toContain('diary')
})

it('the verdict on everything has the worst health, though another object has the worst risk', async () => {
  const { owner, lose, will } = await twoVersions()
  await owner.put(sampleBytes(1000), { n: 1, k: 1 })
  await lose(will, 'B')
  expect((await owner.status({ ask: true })).verdict).toMatchObject({ state: 'no-margin', health: 'degraded' })
})

it('what only spares make readable is not taken to be safe without this machine', async () => {
  const { me } = await Household.start('A B C')
  await me.put(new Uint8Array(10))
  const { context } = me.parts
  const [outline] = await context.catalogue.summaries()
  const judged = outcomes => judge(context, { outline, outcomes, verdict: 'degraded', leaving: [] })
  expect(judged(['offline', 'ok', 'ok']).needsThisMachine).toBe(false)
  expect(judged(['offline', 'ok', 'offline']).needsThisMachine).toBe(true)
})

import { expect, it } from 'vitest'
import { DAY_MS, MINUTE_MS } from '../../node/base/units.ts'
import { keptBy } from '../../node/vaults/prune/retention.ts'
import { weft } from '../support/cli.ts'
import { scratch } from '../support/data.ts'
import { folderOf, ownerAmong, vaultOf } from '../support/vaults.ts'

/** Versions at 14:30, 15:30 and 16:30 UTC tomorrow. In Tokyo, a midnight lies between the first two. */
async function threeVersions() {
  const clock = { ahead: 0 }
  const now = () => Date.now() + clock.ahead
  const { cast } = await ownerAmong('A B', { now })
  const midnight = DAY_MS * Math.ceil(Date.now() / DAY_MS)
  await cast.off('owner')
  await cast.on('owner', { api: true, now })
  const owner = cast.peer('owner')
  const folder = folderOf()
  const ids = []
  for (const hour of [14, 15, 16]) {
    clock.ahead = midnight + (60 * hour + 30) * MINUTE_MS - Date.now()
    folder.change({ note: `${hour}` })
    ids.push((await owner.backup(folder.path)).id)
  }
  const typedIn = (TZ, ...args) => weft(owner.parts.paths.root, args, { env: { TZ, LC_ALL: 'de_DE.UTF-8' } })
  const runSchedule = async () => {
    clock.ahead += 2 * DAY_MS
    await owner.parts.chores.backUp.run()
    return (await owner.versions('photos')).map(({ id }) => id)
  }
  return {
    steward: cast.peer('A'),
    owner,
    ids,
    typedIn,
    runSchedule,
    day: new Date(midnight).toISOString().slice(0, 10)
  }
}

it.each([
  'vault prune photos --keep-within 6m',
  'vault schedule photos --every 6M',
  'vault schedule photos --every 1d --keep-within 6M',
  'swarm invite --expires 6m'
])('refuses `weft %s`, and offers both units', async line => {
  expect(await weft(scratch(), line.split(' '))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Write 6min or 6mo.')
  })
})

it("dates and days are those of the shell that typed them, and not the peer's", async () => {
  const { ids, typedIn, runSchedule, day } = await threeVersions()
  const inTokyo = async (...args) => {
    const { code, stdout, stderr } = await typedIn('Asia/Tokyo', ...args)
    expect(code, stderr).toBe(0)
    return stdout
  }

  expect(await inTokyo('get', 'photos:note', '--at', day, '-o', '-')).toBe('14')
  const listed = (await inTokyo('vault', 'versions', 'photos')).match(/\d{4}-\d\d-\d\d [\d:]+/g)
  expect(await inTokyo('get', 'photos:note', '--at', listed[1], '-o', '-')).toBe('15')
  expect(await inTokyo('vault', 'diff', 'photos:', 'photos:', '--at', day)).toBe('modified  note\n')
  expect(await inTokyo('vault', 'prune', 'photos', '--keep-daily', '2', '--dry-run')).toBe(`${ids[1]}\n`)

  const rules = ['--every', '1d', '--keep-daily', '2', '--keep-within', '5min']
  expect((await typedIn('JST-9', 'vault', 'schedule', 'photos', ...rules)).stderr).toMatch(
    /every day\..*\n.*the 5 minutes before the newest; one for each of the last 2 days/
  )
  await typedIn('JST-9', 'vault', 'schedule', 'photos', '--keep-daily', '2')
  expect(await runSchedule()).toEqual([ids[0], ids[2]])
})

it('an age that may have been meant as months removes nothing', async () => {
  const { steward, owner, ids, runSchedule } = await threeVersions()
  await expect(owner.get('photos:', { at: '1M' })).rejects.toThrow('Write 1min or 1mo.')
  for (const refused of [
    () => owner.prune('photos', { keepWithin: '6m' }),
    () => owner.prune('photos', { keepDaily: 1, timeZone: 'Nowhere/Else' }),
    () => owner.schedule('photos', '6m'),
    () => steward.invite({ expires: '6m' })
  ])
    await expect(refused()).rejects.toMatchObject({ code: 'usage' })

  // As release 0.1 stored `--keep-within 6m`.
  const { local } = owner.parts.context.vaults
  const { id } = await vaultOf(owner)
  const keep = { keepWithin: 6 * MINUTE_MS }
  await local.put(id, { ...(await local.get(id)), schedule: { everyMs: DAY_MS, keep } })
  expect(await runSchedule()).toEqual(ids)
  expect((await owner.status()).problems).toContainEqual(expect.stringContaining('only 6 minutes of history'))

  await owner.schedule('photos', DAY_MS, keep)
  expect(await runSchedule()).toEqual(ids.slice(1))
})

it.each(['keepDaily', 'keepWeekly', 'keepMonthly', 'keepYearly'])('%s counts from midnight in the zone', rule => {
  // 2024 began on a Monday.
  const versions = ['2023-12-31T14:30Z', '2023-12-31T15:30Z'].map(time => ({
    note: { at: Date.parse(time) },
    until: 0,
    isUndated: false
  }))
  const kept = timeZone => keptBy(versions, { [rule]: 2, timeZone }).size
  expect(['Asia/Tokyo', '+09:00', 'UTC', 'Australia/Sydney'].map(kept)).toEqual([2, 2, 1, 1])
})

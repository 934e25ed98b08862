import { describe, expect, it } from 'vitest'
import { DAY_MS } from '../../../../node/base/units.ts'
import { digest } from '../../../support/data.ts'
import { Household } from '../../../support/history.ts'
import { asRead } from '../../../support/vaults.ts'

async function fourDays(holders, rules) {
  const home = await Household.start(holders, holders === '' ? { own: {} } : {})
  await home.backUp()
  await home.me.schedule('photos', DAY_MS, rules)
  for (let day = 1; day <= 3; day++) await home.nextDay({ notes: `day ${day}` })
  return home
}

describe.each([
  ['two witnesses', 'A B'],
  ['one witness', 'A'],
  ['no witness', '']
])('a wrong clock with %s', (_, holders) => {
  it('prunes nothing while it is ten years ahead, and the rules hold again afterwards', async () => {
    const home = await fourDays(holders, { keepWithin: 30 * DAY_MS })
    home.wrongMs = 3650 * DAY_MS
    await home.nextDay({ notes: 'from the future' })
    await home.nextDay({ notes: 'and again' })
    expect(await home.ids()).toHaveLength(6)
    expect(await home.problems()).toMatch(/clock/)

    home.wrongMs = 0
    await home.nextDay({ notes: 'back' })
    expect(await home.ids()).toHaveLength(7)
    for (let month = 0; month < 8; month++) await home.nextDay({ notes: `later ${month}` }, 10)
    const versions = await home.me.versions('photos')
    expect(versions.length).toBeLessThan(6)
    expect(versions.at(-1).at).toBeLessThanOrEqual(home.now())
  })

  it('never dates a version before its parent', async () => {
    const home = await fourDays(holders, {})
    home.pass(10)
    home.wrongMs = Date.parse('2001-01-01') - home.now()
    home.folder.change({ notes: 'spoilt' })
    await home.backUp()
    home.wrongMs = 0
    const dates = (await home.me.versions('photos')).map(({ at }) => at)
    expect(dates).toEqual(dates.toSorted((a, b) => a - b))
    expect(await asRead(home.me, 'photos:', { at: '11d' })).toMatchObject({ notes: digest('day 2') })
    if (holders !== '') expect(await asRead(home.me, 'photos:', { at: '1w' })).toMatchObject({ notes: digest('day 3') })
  })
})

it("keeps yesterday's content of a folder that had rested for longer than the rule", async () => {
  const home = await fourDays('A', { keepWithin: 30 * DAY_MS })
  await home.nextDay({}, 44)
  await home.nextDay({ notes: 'spoilt' })
  expect(await home.ids()).toHaveLength(2)
  expect(await asRead(home.me, 'photos:', { at: '1d' })).toMatchObject({ notes: digest('day 3') })
})

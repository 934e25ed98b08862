import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { formatSize } from '../../node/base/units.ts'
import { History } from '../../node/http/dashboard/history.ts'
import { takeInventory, verdictOn } from '../../node/http/dashboard/safety.ts'
import * as text from '../../node/http/dashboard/text.ts'
import { printable } from '../../protocols/format/names.ts'

describe("the dashboard's text", () => {
  it('escapes every character as the command line does', () => {
    const all = Array.from({ length: 0x10000 }, (_, unit) => String.fromCharCode(unit))
    expect([...all, '🧵', '\udc80\ud800'].filter(each => text.printable(each) !== printable(each))).toEqual([])
  })

  it('gives sizes as the command line does', () => {
    fc.assert(
      fc.property(
        fc.oneof(fc.nat(2000), fc.nat(), fc.maxSafeNat()),
        bytes => text.formatSize(bytes) === formatSize(bytes)
      )
    )
  })
})

describe('the verdict', () => {
  /** One letter for each slot's holder; a capital is offline. A read needs three. */
  function verdict(holders: string, health: string) {
    const slots = [...holders].map((peer, slot) => ({ slot, peer, outcome: peer < 'a' ? 'offline' : 'ok' }))
    return verdictOn(
      takeInventory(
        [{ id: 'x', size: 1, health, code: { n: slots.length, k: 3 }, slots }],
        [
          { peer: 'y', member: 'm' },
          { peer: 'z', member: 'm' }
        ]
      )
    )
  }

  it.each([
    ['abcde', 'healthy', 'any 2 members'],
    ['abcyz', 'healthy', 'any one member'],
    ['aaabc', 'healthy', 'losing one member could lose data'],
    ['abcdE', 'degraded', 'still lose any one member'],
    ['abcDE', 'degraded', 'Losing one more member'],
    ['abCDE', 'lost', 'Too few slots']
  ])('counts members, not slots: %s', (holders, health, words) => {
    expect(verdict(holders, health).detail).toContain(words)
  })
})

describe('the history', () => {
  it('takes one line for a pass of audits, and ignores what is replayed', () => {
    const history = new History()
    const audit = at => ({ type: 'audited', id: `x${at}`, locator: '', health: 'healthy', at })
    for (let at = 0; at < 5000; at++) history.add(audit(at))
    expect(history.add(audit(4950))).toBe(false)
    expect(history.lines).toMatchObject([{ count: 5000 }])
  })
})

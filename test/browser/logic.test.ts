import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { formatSize } from '../../node/base/units.ts'
import { History } from '../../node/http/dashboard/history.ts'
import { gatewayPath, parsePlace } from '../../node/http/dashboard/places.ts'
import * as text from '../../node/http/dashboard/text.ts'
import { decodeName } from '../../node/http/gateway/listing.ts'
import { printable } from '../../protocols/format/names.ts'

describe("the dashboard's text", () => {
  it('escapes every character as the command line does', () => {
    const all = Array.from({ length: 0x10000 }, (_, unit) => String.fromCharCode(unit))
    expect([...all, '🧵', '\udc80\ud800'].filter(each => text.printable(each) !== printable(each))).toEqual([])
  })

  it('shows nothing for a time that no date can express', () => {
    expect([9e15, -9e15, 0].map(text.formatMoment)).toEqual(['', '', expect.stringMatching(/1969|1970/)])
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

describe('what is pasted', () => {
  it.each([
    [' WEFT1qq\n> qq. ', 'weft1qqqq', ''],
    ['“weftlink1qq/a b//c/”', 'weftlink1qq', 'a b/c'],
    ["weft1qq/rock 'n'", 'weft1qq', "rock 'n'"],
    ['https://files.example.org/share/weft/weft1qq/%c3%bc%20x/?page=2', 'weft1qq', 'ü x'],
    ['http://127.0.0.1:1/weft/weft1qq/caf%e9', 'weft1qq', '']
  ])('is read from %j', (pasted, head, path) => {
    expect(parsePlace(pasted)).toEqual({ head, path })
  })

  it.each([
    ['', 'not an ID or a link'],
    ['weft1photos:', 'not an ID or a link'],
    ['https://example.org/', 'not an ID or a link'],
    ['weft join weftinvite1qq', 'an invite'],
    ['weftkey1qq', 'a recovery key']
  ])('is refused if it is %j', (pasted, words) => {
    expect(() => parsePlace(pasted)).toThrow(words)
  })

  it('has an address that the gateway reads back, whatever its name', () => {
    const path = 'a%41 #?\\\n/🧵\udce9'
    const { pathname } = new URL(gatewayPath({ head: 'weft1qq', path }), 'http://127.0.0.1')
    expect(decodeName(pathname)).toBe(`/weft/weft1qq/${path}`)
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

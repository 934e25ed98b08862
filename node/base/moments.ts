// Dates and times as people write them. Date.parse is not used: it takes 06/07/2026 for June, and "photos 1" for a date.
import { parseOffset } from './time-zones.ts'
import { MINUTE_MS } from './units.ts'

const MONTHS = 'january february march april may june july august september october november december'.split(' ')

/** Those whose order of day and month is the same everywhere. */
const DATES = [
  /^(?<year>\d{4})[-/.](?<month>\d\d?)[-/.](?<day>\d\d?)/,
  /^(?<year>\d{4})(?<month>\d\d)(?<day>\d\d)/,
  /^(?<day>\d\d?)\.(?<month>\d\d?)\.(?<year>\d{4})/,
  /^(?<day>\d\d?)(?:st|nd|rd|th)?[ -](?<month>[a-z]{3,9})\.?,?[ -](?<year>\d{4})/,
  /^(?<month>[a-z]{3,9})\.? (?<day>\d\d?)(?:st|nd|rd|th)?,? (?<year>\d{4})/
]
const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /
const TIME = /^(?:t|,? (?:at )?)(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,](\d{1,9}))?)?(?: ?([ap])m)?(.*)$/
/** An abbreviation such as CST names several zones, so it may only follow an offset. */
const ZONE = /^ ?(?:z|utc|gmt|(?:utc|gmt)?([+-][\d:]+)(?: [a-z]{3,5})?)$/

type Day = [year: number, monthFromZero: number, day: number]

function monthNumber(text: string): number {
  return /^\d/.test(text) ? Number(text) - 1 : MONTHS.findIndex(name => name.startsWith(text))
}

/** The day that the text begins with, and what follows it. */
function leadingDay(text: string, now: number): [Day, string] | undefined {
  const word = /^(?:today|yesterday)/.exec(text)?.[0]
  if (word !== undefined) {
    const today = new Date(now)
    return [
      [today.getFullYear(), today.getMonth(), today.getDate() - Number(word !== 'today')],
      text.slice(word.length)
    ]
  }
  const match = DATES.map(pattern => pattern.exec(text)).find(each => each !== null)
  if (match?.groups === undefined) return undefined
  const day: Day = [Number(match.groups.year), monthNumber(match.groups.month), Number(match.groups.day)]
  const exists = day[0] >= 1000 && new Date(Date.UTC(...day)).getUTCMonth() === day[1]
  return exists ? [day, text.slice(match[0].length)] : undefined
}

function hourOfDay(hour: number, half: string | undefined): number | undefined {
  if (half === undefined) return hour < 24 ? hour : undefined
  return hour >= 1 && hour <= 12 ? (hour % 12) + (half === 'p' ? 12 : 0) : undefined
}

function endOfTime(day: Day, text: string): number | undefined {
  const [, hours, minutes, seconds, fraction, half, zone] = TIME.exec(text) ?? []
  const hour = hourOfDay(Number(hours), half)
  if (hour === undefined) return undefined
  const lastMs = fraction === undefined ? 999 : Number(fraction.padEnd(3, '0').slice(0, 3))
  const withinMinute = seconds === undefined ? MINUTE_MS - 1 : 1000 * Number(seconds) + lastMs
  if (zone === '') return new Date(...day, hour, Number(minutes)).getTime() + withinMinute
  const named = ZONE.exec(zone)
  const offset = named === null ? undefined : parseOffset(named[1] ?? '+0')
  return offset === undefined ? undefined : Date.UTC(...day, hour, Number(minutes)) + withinMinute - offset
}

function tidied(written: string): string {
  return written.trim().toLowerCase().replace(/\s+/g, ' ').replace(WEEKDAY, '')
}

/** The last millisecond of a written day, minute or second. Unless it names a zone, it is in this process's. */
export function parseMoment(written: string, now: number): number | undefined {
  const text = tidied(written)
  if (text === 'now') return now
  const [day, rest = ''] = leadingDay(text, now) ?? []
  if (day === undefined) return undefined
  return rest === '' ? new Date(day[0], day[1], day[2] + 1).getTime() - 1 : endOfTime(day, rest)
}

/** The first millisecond of the same. */
export function parseStart(written: string, now: number): number | undefined {
  const last = parseMoment(written, now)
  if (last === undefined || last === now) return last
  if (/\d:\d\d:\d/.test(written)) return last - (last % 1000)
  const isDay = !leadingDay(tidied(written), now)?.[1]
  return isDay ? new Date(last).setHours(0, 0, 0, 0) : last - (last % 60_000)
}

/** A date or time in a form that means the same in every zone. Any other text stays as it is. */
export function inUtc(written: string): string {
  const moment = parseMoment(written, Date.now())
  return moment === undefined ? written : new Date(moment).toISOString()
}

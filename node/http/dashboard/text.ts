// The page loads nothing from outside this folder, so `printable` and `formatSize` mirror the peer's own. A test
// compares them.
const UNSAFE = /[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu
const SIZE_PREFIXES = 'KMGTP'

export function bytesOf(character: string): number[] {
  const unit = character.charCodeAt(0)
  return unit >= 0xdc80 && unit <= 0xdcff ? [unit - 0xdc00] : [...new TextEncoder().encode(character)]
}

/** Control codes, the marks that reorder text, and bytes that are not UTF-8 are shown as `\xNN`. */
export function printable(text: string): string {
  return text.replace(UNSAFE, character =>
    bytesOf(character)
      .map(byte => `\\x${byte.toString(16).padStart(2, '0')}`)
      .join('')
  )
}

export function quoted(name: string): string {
  return `“${printable(name)}”`
}

export function formatSize(bytes: number): string {
  const power = Math.min(SIZE_PREFIXES.length, Math.floor(Math.log10(Math.max(1, bytes * 1.0005)) / 3))
  return power === 0
    ? `${Math.round(bytes)} B`
    : `${Number((bytes / 1000 ** power).toPrecision(3))} ${SIZE_PREFIXES[power - 1]}B`
}

export function formatCount(count: number): string {
  return count.toLocaleString('en')
}

export function plural(count: number, noun: string): string {
  return `${formatCount(count)} ${noun}${count === 1 ? '' : 's'}`
}

/** The first few, and a count of the rest. */
const INTERVALS = { day: 86_400_000, hour: 3_600_000, minute: 60_000, second: 1000 }

/** What follows "every", in the largest unit that divides it. */
export function formatInterval(ms: number): string {
  const [unit, size] = Object.entries(INTERVALS).find(([, each]) => ms % each === 0) ?? ['second', 1000]
  return ms === size ? unit : plural(ms / size, unit)
}

const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: 'short' })
const DAY = new Intl.DateTimeFormat(undefined, { dateStyle: 'medium' })

/** The time of day if it is today, and otherwise the date. */
export function formatMoment(ms: number): string {
  // Anyone can store a time that no date can express.
  if (Number.isNaN(new Date(ms).getTime())) return ''
  return (new Date(ms).toDateString() === new Date().toDateString() ? CLOCK : DAY).format(ms)
}

export function formatDayAndTime(ms: number): string {
  return `${DAY.format(ms)}, ${CLOCK.format(ms)}`
}

/** Peer IDs all start alike. The command line takes these six letters too. */
export function shortName(id: string): string {
  return printable(id.slice(-6))
}

export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1)
}

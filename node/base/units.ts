const SIZE_PREFIXES = 'kmgtp'
const DURATIONS_MS: Record<string, number> = {
  ms: 1,
  s: 1000,
  m: 60_000,
  h: 3_600_000,
  d: 86_400_000,
  w: 604_800_000,
  y: 31_557_600_000
}
const DURATION_WORDS =
  /^(ms)$|^(s)(?:ec(?:ond)?s?)?$|^(m)(?:in(?:ute)?s?)?$|^(h)(?:rs?|ours?)?$|^(d)(?:ays?)?$|^(w)(?:eeks?)?$|^(y)(?:ears?)?$/

export const MINUTE_MS = DURATIONS_MS.m
export const HOUR_MS = DURATIONS_MS.h
export const DAY_MS = DURATIONS_MS.d

function split(text: string): [number, string] {
  const [, number, unit] = /^(\d+(?:\.\d+)?|\.\d+)\s*([a-z]*)$/.exec(text.trim().toLowerCase()) ?? []
  return [Number(number), unit ?? '']
}

function whole(value: number): number | undefined {
  return Number.isSafeInteger(Math.round(value)) ? Math.round(value) : undefined
}

/** `500MB` and `2t` count in thousands, `1.5 GiB` in 1024s, and a bare number in bytes. */
export function parseSize(text: string): number | undefined {
  const [number, unit] = split(text)
  const match = /^(?:([kmgtp])(i?))?b?$/.exec(unit)
  if (match === null) return undefined
  return whole(
    number * (match[2] === 'i' ? 1024 : 1000) ** (match[1] === undefined ? 0 : SIZE_PREFIXES.indexOf(match[1]) + 1)
  )
}

/** `90s`, `24h` or `30d`, in milliseconds. Only zero needs no unit. */
export function parseDuration(text: string): number | undefined {
  const [number, unit] = split(text)
  if (number === 0 && unit === '') return 0
  const short = DURATION_WORDS.exec(unit)?.slice(1).find(Boolean)
  return short === undefined ? undefined : whole(number * DURATIONS_MS[short])
}

export function formatSize(bytes: number): string {
  const power = Math.min(SIZE_PREFIXES.length, Math.floor(Math.log10(Math.max(1, bytes * 1.0005)) / 3))
  return power === 0
    ? `${Math.round(bytes)} B`
    : `${Number((bytes / 1000 ** power).toPrecision(3))} ${SIZE_PREFIXES[power - 1].toUpperCase()}B`
}

export function formatDuration(ms: number): string {
  const unit = ['d', 'h', 'm'].find(each => ms >= DURATIONS_MS[each]) ?? 's'
  return `${Math.round(ms / DURATIONS_MS[unit])}${unit}`
}

/** `1 holder`, `2 holders`. */
export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? '' : 's'}`
}

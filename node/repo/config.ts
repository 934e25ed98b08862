import { isIP } from 'node:net'
import { multiaddr } from '@multiformats/multiaddr'
import { messageOf, WeftError } from '../../protocols/errors.ts'
import { isMemberName, MEMBER_NAME_RULE, tidyName } from '../../protocols/format/member-name.ts'
import { printable, quoted } from '../../protocols/format/names.ts'
import { ambiguityIn, parseDuration, parseSize, readingsOf } from '../base/units.ts'
import { exists } from './disk.ts'
import { writeDurably } from './durable.ts'
import { giveToOwner, type RepoPaths } from './paths.ts'
import { readRepoText } from './text-file.ts'

/** A setting as it stands in config.json. */
export type SettingValue = string | number | boolean | string[]

type Reading = 'minutes' | 'months'

interface Setting<T> {
  /** For a duration: the reading of the unit `m` that loses no data. */
  safeReading?: Reading
  default: SettingValue
  /** Completes "… must be". */
  expects: string
  /** Whether a running peer takes it up without a restart. */
  live: boolean
  parse: (value: SettingValue) => T | undefined
}

const MAX_ADDRESSES = 8

function addresses(fallback: string[], pattern: RegExp, example: string): Setting<string[]> {
  return {
    default: fallback,
    expects: `up to ${MAX_ADDRESSES} TCP addresses such as ${example}`,
    live: false,
    parse(value) {
      const list = (
        Array.isArray(value)
          ? value
          : String(value)
              .split(/[\s,]+/)
              .filter(Boolean)
      ).map(each => String(each).trim())
      try {
        return list.length <= MAX_ADDRESSES && list.every(each => pattern.test(each))
          ? [...new Set(list.map(each => multiaddr(each).toString()))]
          : undefined
      } catch {
        return undefined
      }
    }
  }
}

function size(fallback: string): Setting<number> {
  return {
    default: fallback,
    expects: 'a size such as 500MB or 1.5GiB',
    live: true,
    parse: value => parseSize(String(value))
  }
}

function duration(fallback: string, leastMs: number, safeReading: Reading = 'minutes'): Setting<number> {
  return {
    default: fallback,
    safeReading,
    expects: `a duration such as 30min, 24h, 30d or 6mo${leastMs > 0 ? `, and at least ${leastMs / 1000}s` : ''}`,
    live: true,
    parse: value => [parseDuration(String(value))].find(ms => ms !== undefined && ms >= leastMs)
  }
}

function flag(fallback: boolean): Setting<boolean> {
  return {
    default: fallback,
    expects: 'true or false',
    live: true,
    parse: value =>
      /^(true|yes|on)$/i.test(String(value)) || (/^(false|no|off)$/i.test(String(value)) ? false : undefined)
  }
}

/** A setting that also takes one word of its own, which is its default. */
function orWord<T, Word extends string>(word: Word, setting: Setting<T>): Setting<T | Word> {
  return {
    ...setting,
    default: word,
    expects: `${setting.expects}; or ${word}`,
    parse: value => (String(value).trim().toLowerCase() === word ? word : setting.parse(value))
  }
}

const quota: Setting<(capacityBytes: number) => number> = {
  default: '50%',
  expects: 'a size such as 5GB, or a share of the capacity such as 25%',
  live: true,
  parse(value) {
    const percent = Number(/^(\d+(?:\.\d+)?)\s*%$/.exec(String(value).trim())?.[1])
    if (percent <= 100) return capacityBytes => Math.floor((capacityBytes * percent) / 100)
    const bytes = parseSize(String(value))
    return bytes === undefined ? undefined : () => bytes
  }
}

const port: Setting<number> = {
  default: 0,
  expects: 'a port number, or 0 for any free port',
  live: false,
  parse: value => (/^\d{1,5}$/.test(String(value)) && Number(value) <= 65535 ? Number(value) : undefined)
}

const SLOWEST_RATE = 50_000

const rate: Setting<number> = {
  default: '0',
  expects: 'bytes per second, such as 2MB, from 50KB up; or 0 for no limit',
  live: true,
  parse: value =>
    [parseSize(String(value).replace(/\s*\/\s*s\s*$/i, ''))].find(bytes => bytes === 0 || Number(bytes) >= SLOWEST_RATE)
}

const host: Setting<string> = {
  default: '127.0.0.1',
  expects: 'an IP address of this machine, or 0.0.0.0 for all',
  live: false,
  parse: value => (isIP(String(value).trim()) === 0 ? undefined : String(value).trim())
}

/** A text that may be empty, which `off` also says. */
function optionalText(expects: string, parse: (text: string) => string | undefined): Setting<string> {
  return {
    default: '',
    expects: `${expects}; or off`,
    live: true,
    parse: value => (/^\s*(off)?\s*$/i.test(String(value)) ? '' : parse(String(value).trim()))
  }
}

function webAddress(text: string): URL | undefined {
  const url = URL.canParse(text) ? new URL(text) : undefined
  return url !== undefined && /^https?:$/.test(url.protocol) ? url : undefined
}

const MAX_ALERT_LENGTH = 2048

const alert = optionalText('a command, or an http or https address', text => {
  const isSound = /^https?:/i.test(text) ? webAddress(text) !== undefined : !text.includes('\0')
  return isSound && text.length <= MAX_ALERT_LENGTH ? text : undefined
})

/** It goes into a security policy, so it has no character that means anything there. */
const gatewayUrl = optionalText('an address such as https://files.example.org', text =>
  /^https?:\/\/[\w.:[\]-]+(\/[\w.~%-]*)*$/i.test(text) ? webAddress(text)?.href.replace(/\/+$/, '') : undefined
)

const file: Setting<string> = {
  ...optionalText('the path of a file, absolute or within the repo', text => (text.includes('\0') ? undefined : text)),
  live: false
}

const domain = optionalText('a host name such as s3.example.org', text =>
  /^[a-z0-9-]{1,63}(\.[a-z0-9-]{1,63}){0,8}$/i.test(text) ? text.toLowerCase() : undefined
)

const SETTINGS = {
  name: optionalText(MEMBER_NAME_RULE, text => [tidyName(text)].find(isMemberName)),
  listen: addresses(['/ip4/0.0.0.0/tcp/0', '/ip6/::/tcp/0'], /^\/ip[46]\/[^/]+\/tcp\/\d+$/, '/ip4/0.0.0.0/tcp/4747'),
  announce: addresses([], /^\/(ip[46]|dns[46]?)\/[\w.:-]{1,200}\/tcp\/[1-9]\d*$/, '/dns4/weft.example.org/tcp/4747'),
  capacity: size('50GB'),
  quota,
  uploadLimit: rate,
  downloadLimit: rate,
  upnp: { ...flag(false), live: false },
  mdns: { ...flag(false), live: false },
  apiPort: port,
  gatewayHost: host,
  gatewayPort: port,
  gatewayUrl,
  s3Host: host,
  s3Port: port,
  s3Domain: domain,
  s3TlsCert: file,
  s3TlsKey: file,
  s3History: duration('7d', 0, 'months'),
  alert,
  notify: flag(true),
  holding: flag(true),
  keepForOthers: flag(true),
  swarmKeepers: flag(true),
  grace: orWord('auto', duration('24h', 0)),
  auditEvery: duration('24h', 1000),
  scrubEvery: duration('30d', 1000),
  /** Has no effect. Release 0.1 has it, so a settings file may. */
  lease: duration('90d', 1000, 'months')
}

export type SettingName = keyof typeof SETTINGS
export type Settings = Partial<Record<SettingName, SettingValue>>
/** Parsed settings: sizes in bytes, durations in milliseconds. */
type Parsed = { [Name in SettingName]: NonNullable<ReturnType<(typeof SETTINGS)[Name]['parse']>> }
/** Where `swarmKeepers` is not set, a peer finds it out from its member's objects. */
export type Config = Omit<Parsed, 'swarmKeepers'> & { swarmKeepers?: boolean }

const NAMES = Object.keys(SETTINGS) as SettingName[]

/** Takes `api-port` and `API_PORT` for `apiPort`. */
export function settingName(text: string): SettingName {
  const name = NAMES.find(each => each.toLowerCase() === text.trim().replace(/[-_.]/g, '').toLowerCase())
  if (name === undefined)
    throw new WeftError('bad-config', `There is no setting ${quoted(text)}. The settings are ${NAMES.join(', ')}.`)
  return name
}

export function isLive(name: SettingName): boolean {
  return SETTINGS[name].live
}

export function withDefaults(settings: Settings): Record<SettingName, SettingValue> {
  return Object.fromEntries(
    NAMES.map(name => [name, settings[name] === undefined ? SETTINGS[name].default : settings[name]])
  ) as Record<SettingName, SettingValue>
}

export function parseConfig(settings: Settings): Config {
  const values = withDefaults(settings)
  const config = Object.fromEntries(
    NAMES.map(name => {
      const parsed = SETTINGS[name].parse(values[name])
      const ambiguity = SETTINGS[name].safeReading && ambiguityIn(String(values[name]))
      if (ambiguity !== undefined) throw new WeftError('bad-config', `"${name}" is unclear. ${printable(ambiguity)}`)
      if (parsed === undefined)
        throw new WeftError(
          'bad-config',
          `"${name}" must be ${SETTINGS[name].expects}, not ${printable(JSON.stringify(values[name]))}.`
        )
      return [name, parsed]
    })
  ) as Parsed
  return { ...config, swarmKeepers: settings.swarmKeepers === undefined ? undefined : config.swarmKeepers }
}

/** What a typed value looks like in the file, if it is valid. */
export function storedForm(name: SettingName, text: string): SettingValue {
  const parsed = parseConfig({ [name]: text })[name]
  return typeof SETTINGS[name].default === 'string' && typeof parsed !== 'boolean'
    ? text.trim()
    : (parsed as SettingValue)
}

/** Less than this is of no use to a swarm. */
const LEAST_PLAUSIBLE_BYTES = 100_000

/** For sizes whose unit seems to have been forgotten. */
export function sizeWarnings(settings: Settings): string[] {
  return (['capacity', 'quota'] as const).flatMap(name => {
    const number = Number(settings[name])
    if (!(number > 0 && number < LEAST_PLAUSIBLE_BYTES)) return []
    const likely = name === 'quota' && number <= 100 ? `${number}%` : `${number}GB`
    return `The ${name} is ${number} bytes, since it has no unit. For ${likely}: \`weft config set ${name} ${likely}\`.`
  })
}

function inFile<T>(paths: RepoPaths, read: () => T): T {
  try {
    return read()
  } catch (cause) {
    throw new WeftError('bad-config', `${printable(messageOf(cause))}\nCorrect ${quoted(paths.config)}.`, { cause })
  }
}

function parseJson(text: string): object {
  let parsed: unknown
  try {
    parsed = text.trim() === '' ? {} : JSON.parse(text)
  } catch (error) {
    const position = /position (\d+)/.exec(messageOf(error))?.[1]
    const line = text.slice(0, Number(position)).split(/\r\n?|\n/).length
    const detail = position === undefined ? `: ${messageOf(error)}` : `, at line ${line}`
    throw new Error(`The settings are not valid JSON${detail}.`, { cause: error })
  }
  if (typeof parsed !== 'object' || parsed === null || Array.isArray(parsed))
    throw new Error('The settings must be one JSON object.')
  return parsed
}

async function readText(paths: RepoPaths): Promise<string> {
  return (await exists(paths.config, paths.disk)) ? await readRepoText(paths.config, 'bad-config', paths.disk) : ''
}

export async function isBlank(paths: RepoPaths): Promise<boolean> {
  return (await readText(paths)).trim() === ''
}

async function readAsWritten(paths: RepoPaths): Promise<Settings> {
  const text = await readText(paths)
  const settings: Settings = inFile(paths, () =>
    Object.fromEntries(Object.entries(parseJson(text)).map(([name, value]) => [settingName(name), value]))
  )
  // Format 2 has this word for a choice that has not been made.
  if (typeof settings.swarmKeepers === 'string' && settings.swarmKeepers.trim().toLowerCase() === 'ask')
    delete settings.swarmKeepers
  return settings
}

/** A file may have the unit `m`, which release 0.1 took, and its peer must still start. */
function clarified(settings: Settings): Settings {
  return Object.fromEntries(
    NAMES.flatMap(name => {
      const [{ safeReading }, written] = [SETTINGS[name], settings[name]]
      const value = safeReading && typeof written === 'string' ? readingsOf(written)?.[safeReading] : undefined
      return value === undefined ? [] : [[name, value]]
    })
  )
}

export async function unitWarnings(paths: RepoPaths): Promise<string[]> {
  return Object.entries(clarified(await readAsWritten(paths))).map(
    ([name, value]) =>
      `The setting ${name} has the unit m, which could mean minutes or months. It is read as ${String(value)}. ` +
      `Set it again with \`weft config set ${name}\`, with min or mo.`
  )
}

/** The settings in the file, with their names checked but not their values. */
export async function readSettings(paths: RepoPaths): Promise<Settings> {
  const settings = await readAsWritten(paths)
  return { ...settings, ...clarified(settings) }
}

export async function loadConfig(paths: RepoPaths): Promise<Config> {
  const settings = await readSettings(paths)
  return inFile(paths, () => parseConfig(settings))
}

async function save(paths: RepoPaths, settings: Settings): Promise<void> {
  await writeDurably(paths.config, `${JSON.stringify(settings, undefined, 2)}\n`, paths.disk)
  await giveToOwner(paths, paths.config)
}

export async function writeSettings(paths: RepoPaths, settings: Settings): Promise<void> {
  inFile(paths, () => parseConfig(settings))
  await save(paths, settings)
}

/** Does nothing if the file has the setting. The others stay as they are written. */
export async function fillInSetting(paths: RepoPaths, name: SettingName, value: SettingValue): Promise<void> {
  const settings = await readAsWritten(paths)
  if (settings[name] === undefined) await save(paths, { ...settings, [name]: value })
}

// What `get`, `ls` and their like take: ID[/PATH], LINK[/PATH], VAULT:[PATH], or a gateway's URL.
import { WeftError } from '../../protocols/errors.ts'
import { sameBytes } from '../../protocols/format/bytes.ts'
import { accessOf, parseContentId, splitReference } from '../../protocols/format/content-id.ts'
import { asArgument, nameFromBytes, quoted } from '../../protocols/format/names.ts'
import { parseLink, versionIdIn } from '../../protocols/vault/link.ts'
import { ignore } from '../base/environment.ts'
import { parseMoment } from '../base/moments.ts'
import { ambiguityIn, parseDuration } from '../base/units.ts'
import { idMeantBy } from '../objects/catalogue/identify.ts'
import { caughtUp } from './buckets/fold.ts'
import type { Located } from './read/open.ts'
import type { VaultContext } from './state/context.ts'
import { requireVault } from './state/current.ts'
import type { KeptVersion } from './state/kept-versions.ts'
import { newestVersion, type Vault } from './state/vault.ts'
import { doubtsAboutNewest } from './troubles.ts'

const GATEWAY_URL = /^\s*https?:\/\/[^/\s]+(?:\/[^?#\s]*?)?\/weft\/(weft(?:link)?1[^?#\s]*)/i
const IN_VAULT = /^([^/:]+):(.*)$/s
const LINK = /^\W*weftlink1/i

export interface InVault {
  name: string
  path: string
}

function withoutGateway(text: string): string {
  const encoded = GATEWAY_URL.exec(text)?.[1]
  if (encoded === undefined) return text
  const bytes = Buffer.from(encoded)
    .toString('latin1')
    .replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)))
  return nameFromBytes(Buffer.from(bytes, 'latin1'))
}

/** Nothing unless the text has the form `VAULT:[PATH]`. */
export function parseInVault(text: string): InVault | undefined {
  const [, name, path] = (GATEWAY_URL.test(text) ? null : IN_VAULT.exec(text)) ?? []
  return name === undefined ? undefined : { name, path: splitReference(`-/${path}`).path }
}

function momentOf(when: string, now: number): number {
  const age = when.replace(/\sago$/i, '')
  const moment = parseMoment(when, now) ?? now - (parseDuration(age) ?? NaN)
  if (!Number.isNaN(moment)) return moment
  const advice =
    ambiguityIn(age) ??
    'Give its ID, a date such as 2026-06-30, a time such as "2026-06-30 14:00", or an age such as 3d.'
  throw new WeftError('usage', `${quoted(when.slice(0, 80))} names no version. ${advice}`)
}

/** The newest version, or the one that `at` picks: the newest that is no later than it. */
export async function versionAt(context: VaultContext, vault: Vault, at?: string): Promise<KeptVersion> {
  const id = at !== undefined && /^\W*weft1/i.test(at) ? parseContentId(at) : undefined
  const latest = at === undefined || id !== undefined ? Infinity : momentOf(at.trim(), context.vaults.clock.now())
  const versions = vault.versions.filter(
    object => object.note.at <= latest && (id === undefined || sameBytes(id, object.id))
  )
  const found = await newestVersion(context, { name: vault.name, versions })
  if (found !== undefined) return found.object
  const isTooEarly = latest < (vault.versions.at(0)?.note.at ?? 0)
  const which = at === undefined ? 'no version yet' : `no ${isTooEarly ? 'version that old' : 'such version'}`
  const name = quoted(vault.name)
  throw new WeftError(
    'not-found',
    `The vault ${name} has ${which}. \`weft vault versions ${asArgument(vault.name)}\` lists what it has.`
  )
}

async function followLink(context: VaultContext, text: string): Promise<Omit<Located, 'path'>> {
  const { network, links } = context
  const link = parseLink(text)
  if (network.mesh.online().length === 0) await network.gather()
  await links.swap(context, link, network.mesh.online())
  const record = links.get(link)
  if (record === undefined || record.value.generation < link.generation) {
    throw (
      network.isolation() ??
      new WeftError('not-found', 'No peer that answered knows this link. Check that it is from this swarm.')
    )
  }
  const id = versionIdIn(record, link)
  if (id === undefined) throw new WeftError('revoked', 'Its owner has revoked this link. Ask for a new one.')
  return { id, publishedAt: record.value.at }
}

export async function locate(context: VaultContext, reference: string, at?: string): Promise<Located> {
  const inVault = parseInVault(reference)
  if (inVault !== undefined) {
    const known = await requireVault(context, inVault.name)
    // An earlier version can be read whatever has become of later writes.
    const vault = await caughtUp(context, known).catch((error: unknown) =>
      at === undefined ? Promise.reject(error) : known
    )
    const version = await versionAt(context, vault, at)
    const isNewest = version.locator === vault.versions.at(-1)?.locator
    const warnings = isNewest && !/^\W*weft1/i.test(at ?? '') ? doubtsAboutNewest(context, vault) : []
    if (at !== undefined && vault.chronicle.unread.length > 0)
      warnings.push(
        `Part of the history of ${quoted(vault.name)} cannot be read now, so a closer version may be absent from it.`
      )
    return { id: version.id, path: inVault.path, name: vault.settings.name, at: version.note.at, warnings }
  }
  if (at !== undefined)
    throw new WeftError(
      'usage',
      '--at picks a version of one of my vaults, named as in photos: or photos:2026/june.jpg.'
    )
  const { head, path } = splitReference(withoutGateway(reference))
  if (LINK.test(head)) return { ...(await followLink(context, head)), path }
  const id = await idMeantBy(context, head)
  const key = { locator: accessOf(id).locator, owner: context.me.member }
  const note = (await context.catalogue.object(key).catch(ignore))?.own?.vault
  return { id, path, at: note?.kind === 'version' ? note.at : undefined }
}

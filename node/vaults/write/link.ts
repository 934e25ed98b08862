import { WeftError } from '../../../protocols/errors.ts'
import { sameBytes } from '../../../protocols/format/bytes.ts'
import { accessOf } from '../../../protocols/format/content-id.ts'
import { checkedCounter, eraOf, eraOfSigner, eraStart } from '../../../protocols/format/warrant.ts'
import {
  formatLink,
  linkFormat,
  sealVersionId,
  versionIdIn,
  type Link,
  type LinkAddress,
  type LinkRecord,
  type LinkStatement
} from '../../../protocols/vault/link.ts'
import type { VersionRecord } from '../../../protocols/vault/history.ts'
import type { LinkResult } from '../../contract/vault-results.ts'
import { LINKS_PER_MEMBER } from '../../swarm/services/links.ts'
import { wasRemoved } from '../state/adopt.ts'
import type { VaultContext } from '../state/context.ts'
import { type Vault } from '../state/vault.ts'

function addressOf({ me }: VaultContext, { keys }: Vault): LinkAddress {
  return { owner: me.member, slot: keys.linkSlot }
}

function linkOf(context: VaultContext, vault: Vault, generation: number): Link {
  return { ...addressOf(context, vault), generation, key: vault.keys.linkKey(generation) }
}

/** A retired machine knows the keys of the links of its time, so the owner goes on with no record of an earlier era. */
function currentRecord(context: VaultContext, vault: Vault): LinkRecord | undefined {
  const record = context.links.get(addressOf(context, vault))
  return record && eraOf(record) >= eraOfSigner(context.keys.member) ? record : undefined
}

function nextGeneration(context: VaultContext, vault: Vault): number {
  const { keys, vaults } = context
  const generation = Math.max((currentRecord(context, vault)?.value.generation ?? 0) + 1, vaults.clock.now())
  checkedCounter(eraStart(eraOfSigner(keys.member)) + generation, keys.member)
  return generation
}

/** Whether the link still opens, and a retired machine may know it or have pointed it. */
export function hasOutdatedLink(context: VaultContext, vault: Vault): boolean {
  const isOpen = context.links.get(addressOf(context, vault))?.value.sealed !== undefined
  return isOpen && currentRecord(context, vault) === undefined
}

/** As far as this peer has heard. */
export function activeLink(context: VaultContext, vault: Vault): Link | undefined {
  const record = currentRecord(context, vault)?.value
  return record?.sealed === undefined ? undefined : linkOf(context, vault, record.generation)
}

/** Returns what the user should know, if no other peer has the highest record. */
async function swap(context: VaultContext, vault: Vault): Promise<string[]> {
  const { network, links } = context
  const agreed = await links.swap(context, addressOf(context, vault), network.mesh.online())
  if (agreed.length > 0 || network.roster.peers().length === 1) return []
  return [
    'No other peer has taken the change of the link. They are off, or run a Weft that has no links. Keep `weft run` going.'
  ]
}

async function publish(
  context: VaultContext,
  vault: Vault,
  terms: Pick<LinkStatement, 'generation' | 'sequence' | 'sealed'>
): Promise<string[]> {
  context.keys.currentEra()
  await context.links.add(
    linkFormat.sign(
      { v: 1, ...addressOf(context, vault), at: Math.floor(context.now()), ...terms },
      context.keys.member
    )
  )
  return await swap(context, vault)
}

/** A link goes back only from a version that has been removed. */
async function point(context: VaultContext, vault: Vault, link: Link, { id, note }: VersionRecord): Promise<string[]> {
  const record = currentRecord(context, vault)
  const current = record && versionIdIn(record, link)
  const namesLater =
    current !== undefined &&
    (record?.value.sequence ?? 0) > note.sequence &&
    !(await wasRemoved(context, { locator: accessOf(current).locator, owner: link.owner }))
  if (namesLater || (current !== undefined && sameBytes(current, id))) return await swap(context, vault)
  const sequence = checkedCounter(Math.max(note.sequence, (record?.value.sequence ?? 0) + 1), context.keys.member)
  return await publish(context, vault, {
    generation: link.generation,
    sequence,
    sealed: sealVersionId(link, id, context.random)
  })
}

/** Points the vault's link, if it has one, at its newest version. A vault without a link publishes nothing. */
export async function updateLink(context: VaultContext, vault: Vault, newest: VersionRecord): Promise<string[]> {
  // Another of my peers may have revoked it.
  if (activeLink(context, vault) !== undefined) await swap(context, vault)
  const link = activeLink(context, vault)
  if (link === undefined) return []
  return await point(context, vault, link, newest).catch((error: unknown) => {
    // A record that another machine has spoilt must not fail a backup that is stored.
    if (!(error instanceof WeftError) || !['too-large', 'bad-format'].includes(error.code)) throw error
    return [`The link could not be pointed at the newest version. ${error.message}`]
  })
}

export async function makeLink(context: VaultContext, vault: Vault, newest: VersionRecord): Promise<LinkResult> {
  const address = addressOf(context, vault)
  await swap(context, vault)
  if (!context.links.hasRoomFor(address))
    throw new WeftError(
      'too-large',
      `A member can have links to ${LINKS_PER_MEMBER} vaults, removed ones included. Use \`weft share\`.`
    )
  const link = activeLink(context, vault) ?? linkOf(context, vault, nextGeneration(context, vault))
  return { link: formatLink(link), warnings: await point(context, vault, link, newest) }
}

/** `evenIfUnknown`: the link may have been made by a peer that this one has not heard from. */
export async function revokeLink(context: VaultContext, vault: Vault, evenIfUnknown: boolean): Promise<LinkResult> {
  await swap(context, vault)
  const known = context.links.get(addressOf(context, vault))
  if (known === undefined && !evenIfUnknown) return { link: null, warnings: [] }
  return {
    link: null,
    warnings: await publish(context, vault, { generation: nextGeneration(context, vault), sequence: 0 })
  }
}

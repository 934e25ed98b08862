// What every machine of an owner does about its bin: it revives what is needed, and tells of removals by hand elsewhere.
import { objectName } from '../../protocols/format/header.ts'
import { quoted } from '../../protocols/format/names.ts'
import { machineOf } from '../../protocols/format/warrant.ts'
import { BIN_MS } from '../../protocols/wire/bin.ts'
import { HOUR_MS, plural } from '../base/units.ts'
import { listBin, type BinnedObject } from '../objects/bin/list.ts'
import { reviveAllMissing, reviveNeeded } from './prune/revive-needed.ts'
import type { VaultContext } from './state/context.ts'
import { awaitedBeyond } from './state/most-members.ts'
import { IF_STOLEN } from './state/notices.ts'

/** A busy bucket leaves a long list in the bin, so it is fetched no more often unless there is a reason. */
const LISTING_MS = 6 * HOUR_MS
const MOST_NAMED = 5

function inWords(removed: readonly BinnedObject[]): string {
  const versions = new Map<string, Set<string>>()
  const others = new Map<string, string>()
  for (const { own, locator } of removed) {
    const [name, first, kind] = [own?.name ?? '', own?.locator ?? locator, own?.vault?.kind]
    if (kind === 'version') versions.set(name, (versions.get(name) ?? new Set<string>()).add(first))
    else if (kind === 'share') others.set(first, `the share ${quoted(name)}`)
    else others.set(first, name === '' ? 'an object' : quoted(name))
  }
  const all = [
    ...[...versions].map(([name, { size }]) => `${plural(size, 'version')} of ${quoted(name)}`),
    ...others.values()
  ]
  const rest = all.length > MOST_NAMED ? [`${all.length - MOST_NAMED} more`] : []
  return new Intl.ListFormat('en-GB').format([...all.slice(0, MOST_NAMED), ...rest])
}

/** Each is told once. What a retired machine did has been shown to whoever retired it. */
async function noteRemovals(
  { vaults, network, me, now }: VaultContext,
  objects: readonly BinnedObject[]
): Promise<void> {
  const byMachine = new Map<string, Map<string, BinnedObject>>()
  for (const object of objects.filter(({ own }) => own?.vault?.kind !== 'vault')) {
    for (const tombstone of object.tombstones.filter(({ value }) => value.byHand === true)) {
      const machine = machineOf(tombstone)
      if (machine === undefined || machine === me.peer || network.roster.isByRetired(tombstone, me.member)) continue
      const key = `${object.own?.locator ?? object.locator}-${tombstone.value.turn ?? 0}`
      if ((await vaults.toldRemovals.get(key)) === undefined)
        byMachine.set(machine, (byMachine.get(machine) ?? new Map<string, BinnedObject>()).set(key, object))
    }
  }
  for (const [machine, removed] of byMachine) {
    const who = quoted(network.roster.machineName(me.member, machine) ?? machine)
    const text = `Your machine ${who} has removed ${inWords([...removed.values()])}. \`weft bin undo\` brings that back within 30 days. ${IF_STOLEN}`
    await vaults.notices.add(`removed ${[...removed.keys()][0]}`, 'removed', text)
    for (const key of removed.keys()) await vaults.toldRemovals.put(key, Math.floor(now()))
  }
  // A holder that was off begins its 30 days later.
  for await (const [key, at] of vaults.toldRemovals.entries())
    if (now() - at > BIN_MS && !objects.some(({ own, locator }) => key.startsWith(own?.locator ?? locator)))
      await vaults.toldRemovals.delete(key)
}

export class BinWatch {
  #listed = { at: -Infinity, retirements: 0 }
  /** The locators of my objects at the last pass. */
  #locators = new Set<string>()

  async pass(context: VaultContext): Promise<void> {
    const { catalogue, network, me, now } = context
    if (me.role === 'reader') return
    const locators = await catalogue.locatorsOf(me.member)
    const retirements = network.roster.retirementsOf(me.member).length
    const isDue = Math.abs(now() - this.#listed.at) >= LISTING_MS || retirements !== this.#listed.retirements
    if (isDue || (await this.#hasNews(context, locators))) {
      const bin = await listBin(context)
      await noteRemovals(context, bin.objects)
      await reviveNeeded(context, bin, true)
      if (awaitedBeyond(context, bin.heard).length === 0) this.#listed = { at: now(), retirements }
    } else await reviveAllMissing(context)
    this.#locators = locators
  }

  /** Whether something has left the catalogue by another machine's hand, or as recoded. */
  async #hasNews({ catalogue, me }: VaultContext, locators: ReadonlySet<string>): Promise<boolean> {
    for (const locator of this.#locators) {
      if (locators.has(locator)) continue
      const tombstone = await catalogue.buried.get(objectName({ locator, owner: me.member }))
      if (tombstone?.value.widened === true) return true
      if (tombstone?.value.byHand === true && machineOf(tombstone) !== me.peer) return true
    }
    return false
  }
}

import pMap from 'p-map'
import type { Identity } from '../../protocols/format/credential.ts'
import { objectName, type ObjectKey } from '../../protocols/format/header.ts'
import { holdersOf, manifestDigest, sealedFor, type Manifest } from '../../protocols/format/manifest.ts'
import { shareIdOf } from '../../protocols/format/slot-record.ts'
import type { InventoryRow, InventoryScope } from '../../protocols/wire/inventory.ts'
import { interned } from '../base/interned.ts'
import type { Inventory } from '../swarm/services/inventory.ts'
import type { ShareInfo } from './disk/share-store.ts'
import type { HolderContext } from './handlers/holder-context.ts'
import { awaitingOwner } from './handlers/spares.ts'

/** Each answer makes sure that this many of the files are still there, taking them in turn. */
const FILES_PER_ANSWER = 256
const AT_ONCE = 8

/** As much of an object's manifest as a comparison needs. */
interface Item extends ObjectKey {
  digest: string
  keepers: string[]
  sealedFor: string[]
  holders: string[]
  /** The shares that the manifest gives to this peer. */
  due: string[]
  awaitingOwner: ShareInfo[]
}

/** What this holder has, in a form that costs no disk to compare. Each manifest is read once. */
export class InventoryList {
  readonly #context: HolderContext
  readonly #reading = new Map<string, Promise<Item | undefined>>()
  readonly #itemOfShare = new WeakMap<ShareInfo, Item>()
  readonly #nextFile = new Map<string, number>()

  constructor(context: HolderContext) {
    this.#context = context
    context.holdings.on('changed', key => {
      this.#reading.delete(objectName(key))
      for (const info of context.holdings.sharesOf(key)) this.#itemOfShare.delete(info)
    })
  }

  async for(scope: InventoryScope, { member, peer }: Pick<Identity, 'member' | 'peer'>): Promise<Inventory> {
    const { holdings, config } = this.#context
    await holdings.requireAvailable()
    if (scope === 'holds') return { rows: (await this.withFellows()).get(peer) ?? [] }
    if (scope === 'stored') {
      const locators = new Set(holdings.store.all().flatMap(info => (info.owner === member ? info.locator : [])))
      return { rows: [...locators].map(locator => ({ locator, owner: member })) }
    }
    if (scope === 'sealed') {
      const others = await this.#itemsWhere(({ owner }) => owner !== member)
      const theirs = others.filter(item => item.due.length > 0 && item.sealedFor.includes(member))
      return { rows: theirs.map(({ locator, owner }) => ({ locator, owner })) }
    }

    const isWanted = (item: Item): boolean => scope === 'owns' || item.keepers.includes(member)
    const items = (await this.#itemsWhere(({ owner }) => (owner === member) === (scope === 'owns'))).filter(isWanted)
    const shares = items.flatMap(item => holdings.sharesOf(item))
    await this.#lookForLosses(`${scope} ${member}`, shares)
    return { rows: items.flatMap(item => this.#rowOf(item, scope) ?? []), leaving: config().holding ? undefined : true }
  }

  /** By fellow holder, the objects of which both should have a share. */
  async withFellows(): Promise<Map<string, InventoryRow[]>> {
    const byPeer = new Map<string, InventoryRow[]>()
    for (const { locator, owner, digest, holders, due } of await this.#itemsWhere(() => true)) {
      const row = { locator, owner, digest }
      for (const peer of due.length > 0 ? holders : [])
        if (byPeer.get(peer)?.push(row) === undefined) byPeer.set(peer, [row])
    }
    byPeer.delete(this.#context.me.peer)
    return byPeer
  }

  /** Returns undefined if this peer has only spares, and none is waiting for the owner's confirmation. */
  #rowOf(item: Item, scope: InventoryScope): InventoryRow | undefined {
    const { locator, owner, digest, due } = item
    const here = this.#context.holdings.sharesOf(item)
    const waits = scope === 'owns' && item.awaitingOwner.some(info => here.includes(info))
    if (due.length === 0 && !waits) return undefined
    const isWhole = due.every(share => here.some(info => info.share === share && !info.damaged))
    return isWhole && !waits ? { locator, owner, digest } : { locator, owner, needsAttention: true }
  }

  async #itemsWhere(test: (info: ShareInfo) => boolean): Promise<Item[]> {
    const items = new Set<Item | undefined>()
    const unknown = []
    for (const info of this.#context.holdings.store.all().filter(test)) {
      const item = this.#itemOfShare.get(info)
      if (item === undefined) unknown.push(info)
      else items.add(item)
    }
    for (const item of await pMap(unknown, info => this.#itemOf(info), { concurrency: AT_ONCE })) items.add(item)
    // An object that changed meanwhile may have come up twice.
    const found = [...items].filter(item => item !== undefined)
    return unknown.length === 0 ? found : [...new Map(found.map(item => [objectName(item), item])).values()]
  }

  async #itemOf(info: ShareInfo): Promise<Item | undefined> {
    const name = objectName(info)
    const reading =
      this.#reading.get(name) ??
      this.#context.holdings.manifest(info).then(manifest => manifest && this.#read(manifest))
    this.#reading.set(name, reading)
    try {
      const item = await reading
      const isCurrent = item !== undefined && this.#reading.get(name) === reading
      if (isCurrent) for (const each of this.#context.holdings.sharesOf(info)) this.#itemOfShare.set(each, item)
      return item
    } finally {
      if (this.#reading.get(name) === reading) this.#reading.delete(name)
    }
  }

  async #read(manifest: Manifest): Promise<Item> {
    const { locator, owner } = manifest.header.value
    return {
      locator,
      owner: interned(owner),
      digest: manifestDigest(manifest),
      keepers: manifest.grant?.value.keepers.map(interned) ?? [],
      sealedFor: sealedFor(manifest).map(interned),
      holders: holdersOf(manifest).map(interned),
      due: manifest.records.filter(({ value }) => value.peer === this.#context.me.peer).map(shareIdOf),
      awaitingOwner: await awaitingOwner(this.#context, manifest)
    }
  }

  /** A file that is gone or cut short drops out of the store's index, or is marked there. One loss calls for a look at all. */
  async #lookForLosses(asker: string, shares: readonly ShareInfo[]): Promise<void> {
    const areWhole = async (some: readonly ShareInfo[]): Promise<boolean> =>
      (await pMap(some, info => this.#context.holdings.store.isWhole(info), { concurrency: AT_ONCE })).every(Boolean)
    const sound = shares.filter(info => !info.damaged)
    const first = (this.#nextFile.get(asker) ?? 0) % Math.max(1, sound.length)
    this.#nextFile.set(asker, first + FILES_PER_ANSWER)
    const turn = [...sound.slice(first), ...sound.slice(0, first)]
    if (!(await areWhole(turn.slice(0, FILES_PER_ANSWER)))) await areWhole(turn.slice(FILES_PER_ANSWER))
  }
}

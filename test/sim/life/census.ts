// What really lies on the disks, whatever any peer thinks.
import { readTrailer } from '../../../node/holder/disk/share-file.ts'
import { ownerFactsOf } from '../../../node/objects/catalogue/summary.ts'
import { accessOf, parseContentId } from '../../../protocols/format/content-id.ts'
import { followEras } from './keys.ts'
import { shareFilesOf, shareFolderOf } from './shelves.ts'

const SHARE_NAME = /^([0-9a-f]{64})-[0-9a-f]{64}-(\d+)-[0-9a-f]{32}\.share$/

export const locatorOf = id => accessOf(parseContentId(id)).locator

export function slotsOf({ shares }, counts = _machine => true) {
  return new Set(shares.filter(({ machine }) => counts(machine)).map(({ slot }) => slot)).size
}

async function manifestIn(file) {
  const read = async (buffer, offset, length, position) => ({
    bytesRead: file.content.copy(buffer, offset, position, position + length)
  })
  return (await readTrailer({ read }, file.size)).manifest
}

function describe(manifest, members) {
  const { owner, shape } = manifest.header.value
  const member = members.find(({ keys }) => keys.member.publicKey === owner)
  return {
    member,
    /** By slot: the highest generation that any share of it has had. */
    latest: [],
    /** By the name of a share's file. */
    generations: new Map(),
    code: shape.code,
    keepers: manifest.grant?.value.keepers ?? [],
    ...ownerFactsOf({ manifest }, member.keys)
  }
}

/** Those that no thief has forged. */
async function trueFilesOf({ thief }, machine) {
  if (thief === undefined) return shareFolderOf(machine)
  const files = []
  for (const each of [...shareFilesOf(machine)]) if (!(await thief.hasForged(each))) files.push([each.name, each.file])
  return files
}

export class Census {
  /** By the locator of an object: its copies, each with its code and the sound shares of it. */
  objects = new Map()
  /** The same, with the rotten shares counted. */
  seeming = this
  #current = []

  /** `described` remembers, by the locator of each copy, what its header says. */
  static async take(world, described) {
    const shares = []
    for (const member of world.members) followEras(member)
    for (const machine of world.living) {
      for (const [name, file] of await trueFilesOf(world, machine)) {
        const [, locator, slot] = SHARE_NAME.exec(name) ?? []
        if (locator === undefined) continue
        if (!described.get(locator)?.generations.has(name) && !file.isRotten) {
          const manifest = await manifestIn(file)
          if (!described.has(locator)) described.set(locator, describe(manifest, world.members))
          const { generations, latest } = described.get(locator)
          const { generation } = manifest.records[Number(slot)].value
          generations.set(name, generation)
          latest[slot] = Math.max(generation, latest[slot] ?? 0)
        }
        if (described.has(locator)) shares.push([locator, described.get(locator), { machine, slot, file, name }])
      }
    }
    const sound = shares.filter(([, , { file }]) => !file.isRotten)
    const census = Census.#of(sound)
    if (sound.length < shares.length) census.seeming = Census.#of(shares)
    census.#current = sound.filter(
      ([, { generations, latest }, { name, slot }]) => generations.get(name) === latest[slot]
    )
    return census
  }

  /** The same, without the shares that have been replaced. */
  withoutSpares() {
    return Census.#of(this.#current)
  }

  static #of(shares) {
    const census = new Census()
    for (const share of shares) census.#add(...share)
    return census
  }

  #add(locator, facts, share) {
    if (!this.objects.has(facts.locator)) this.objects.set(facts.locator, { ...facts, copies: new Map() })
    const { copies } = this.objects.get(facts.locator)
    if (!copies.has(locator)) copies.set(locator, { ...facts.code, serial: facts.serial ?? 0, shares: [] })
    copies.get(locator).shares.push(share)
  }

  copiesOf(locator) {
    return [...(this.objects.get(locator)?.copies.values() ?? [])]
  }

  newestOf(locator) {
    return this.copiesOf(locator).sort((a, b) => b.serial - a.serial)[0]
  }

  /** How many slots an object can spare, on the machines that count. Below 0, it cannot be read. */
  margin(locator, counts = _machine => true) {
    return Math.max(-1, ...this.copiesOf(locator).map(copy => slotsOf(copy, counts) - copy.k))
  }

  /** How many members it can lose, whichever they are. Below 0, it cannot be read. */
  survives(locator, counts = _machine => true) {
    const shares = this.copiesOf(locator).flatMap(copy => copy.shares)
    const members = [...new Set(shares.map(({ machine }) => machine.member))]
    const without = (lost, from) =>
      this.margin(locator, machine => counts(machine) && !lost.includes(machine.member)) < 0
        ? lost.length - 1
        : Math.min(...members.slice(from).map((member, i) => without([...lost, member], from + i + 1)))
    // A share that was replaced may lie about for a while, and nothing counts on it.
    return Math.min(without([], 0), this.margin(locator, counts))
  }

  /** The same for its best copy alone. Two copies may make up for each other by chance, and nothing counts on that. */
  bestSurvives(locator, counts) {
    const alone = entry => {
      const census = new Census()
      census.objects.set(locator, { copies: new Map([entry]) })
      return census.survives(locator, counts)
    }
    return Math.max(-1, ...[...(this.objects.get(locator)?.copies ?? [])].map(alone))
  }

  where(locator) {
    const copies = this.copiesOf(locator).map(
      ({ k, n, shares }) => `${k} of ${n} at ${shares.map(({ machine, slot }) => `${machine.name}:${slot}`).join(' ')}`
    )
    return `${locator.slice(0, 6)} (${copies.join('; ') || 'nowhere'})`
  }

  toString() {
    return [...this.objects.keys()]
      .sort()
      .map(locator => this.where(locator))
      .join('\n')
  }
}

import { shareFilesOf } from '../life/shelves.ts'

/** What the shares take on all disks with the bin, over what they take outside it. */
export class DiskUse {
  #world
  #days = []

  constructor(world) {
    this.#world = world
  }

  measure() {
    const day = { all: 0, live: 0 }
    for (const { file, isBinned } of this.#world.machines.flatMap(machine => [...shareFilesOf(machine)])) {
      day.all += file.size
      if (!isBinned) day.live += file.size
    }
    this.#days.push(day)
  }

  /** `peak` compares the two fullest days, which is the disk that a holder needs. */
  report() {
    const ratioOf = sumUp => sumUp(this.#days.map(({ all }) => all)) / sumUp(this.#days.map(({ live }) => live))
    const ratios = {
      mean: ratioOf(bytes => bytes.reduce((sum, each) => sum + each)),
      last: ratioOf(bytes => bytes.at(-1)),
      peak: ratioOf(bytes => Math.max(...bytes)),
      'worst day': Math.max(...this.#days.map(({ all, live }) => all / live))
    }
    const words = Object.entries(ratios).map(([name, ratio]) => `${name} ${ratio.toFixed(2)}`)
    this.#world.tell(`the disk with the bin, over that without: ${words.join(', ')}`)
    return ratios
  }
}

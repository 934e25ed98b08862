import { HOUR_MS } from '../../../node/base/units.ts'
import { World } from '../world/world.ts'
import { Oracle, Violation } from './oracle.ts'

/** A world with its oracle, from the first step to the result. A subclass says in `live` what happens. */
export class Living {
  world
  oracle
  result
  capacities = ['50GB']
  #seed
  #outcome

  constructor(seed, jump, showsLogs) {
    this.#seed = seed
    this.world = new World(seed, jump, showsLogs, error => this.crash(error))
    this.oracle = new Oracle(this.world)
  }

  async run() {
    await this.live().catch(error => this.#note(error))
    await Promise.all(this.world.machines.map(machine => machine.stop()))
    await this.world.settle(HOUR_MS)
    this.#note()
    this.result ??= { ...this.#outcome, isWoundDown: true }
  }

  /** For a failure outside `live`, which ends the life where it stands. */
  crash(error) {
    this.#note(error)
    this.result ??= this.#outcome
  }

  #note(error?) {
    const { digest, days, story } = this.world
    const failure = error && (error instanceof Violation ? error.message : (error.stack ?? String(error)))
    this.#outcome ??= {
      seed: this.#seed,
      digest,
      days: Math.round(days),
      story: [...story],
      failure
    }
  }
}

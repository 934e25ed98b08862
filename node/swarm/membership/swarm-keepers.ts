import { EventEmitter } from 'node:events'
import { z } from 'zod'
import { WeftError } from '../../../protocols/errors.ts'
import { malformed } from '../../../protocols/format/cbor.ts'
import type { Swarm } from '../../../protocols/format/genesis.ts'
import {
  compareKeeperLists,
  isValidKeeperList,
  keeperListFormat,
  type SwarmKeeperList
} from '../../../protocols/format/keeper-list.ts'
import { ignore } from '../../base/environment.ts'
import type { StateFiles, StateTable } from '../../repo/state-files.ts'
import type { FactSource } from './facts.ts'

/** The members who look after everyone's objects by default, as the stewards have last named them. */
export class SwarmKeepers extends EventEmitter<{ change: [] }> implements FactSource {
  readonly kind = 'keepers'
  readonly #swarm: Swarm
  readonly #table: StateTable<SwarmKeeperList>
  #list?: SwarmKeeperList

  static async open(swarm: Swarm, state: StateFiles): Promise<SwarmKeepers> {
    const table = await state.table(
      'swarm-keepers',
      keeperListFormat.schema,
      "the swarm's keepers, who are learnt again"
    )
    return new SwarmKeepers(swarm, table, await table.get('list'))
  }

  private constructor(swarm: Swarm, table: StateTable<SwarmKeeperList>, list?: SwarmKeeperList) {
    super()
    this.#swarm = swarm
    this.#table = table
    this.#list = list
  }

  get members(): string[] {
    // A list that was lost may have dismissed the founder.
    return this.#list?.value.keepers ?? (this.#table.isUnreadable('list') ? [] : [this.#swarm.genesis.steward])
  }

  get dismissed(): string[] {
    return this.#list?.value.dismissed ?? []
  }

  get sequence(): number {
    return this.#list?.value.sequence ?? 0
  }

  all(): Uint8Array[] {
    return this.#list === undefined ? [] : [this.#list.bytes]
  }

  async offer(bytes: Uint8Array): Promise<void> {
    try {
      await this.add(z.decode(keeperListFormat.schema, bytes))
    } catch (error) {
      // A later format must not keep the other facts from arriving.
      if (!(error instanceof WeftError && error.code === 'newer-format')) throw error
    }
  }

  async add(list: SwarmKeeperList): Promise<void> {
    if (this.#list !== undefined && compareKeeperLists(list, this.#list) <= 0) return
    if (!isValidKeeperList(list, this.#swarm)) throw malformed('list of keepers')
    this.#list = list
    // What a full disk does not take is learnt again from the swarm.
    await this.#table.put('list', list).catch(ignore)
    this.emit('change')
  }
}

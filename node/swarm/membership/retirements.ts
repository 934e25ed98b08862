import { malformed } from '../../../protocols/format/cbor.ts'
import { retirementFormat, type Retirement } from '../../../protocols/format/retirement.ts'
import { MAX_ERA } from '../../../protocols/format/warrant.ts'
import type { Table } from '../../repo/database.ts'
import type { StateFiles } from '../../repo/state-files.ts'
import { factId } from './facts.ts'

const NONE: Retirement[] = []

/** The machines that members have retired. They are in files, since they must hold from the first connection on. */
export class Retirements {
  readonly #table: Table<Retirement>
  readonly #byMember = new Map<string, Retirement[]>()

  static async open(state: StateFiles): Promise<Retirements> {
    const table = await state.table('retirements', retirementFormat.schema, 'a retirement, which is learnt again')
    const retirements = new Retirements(table)
    for await (const [, retirement] of table.entries()) retirements.remember(retirement)
    return retirements
  }

  private constructor(table: Table<Retirement>) {
    this.#table = table
  }

  all(): Retirement[] {
    return [...this.#byMember.values()].flat()
  }

  of(member: string): readonly Retirement[] {
    return this.#byMember.get(member) ?? NONE
  }

  /** Says whether it is new. Throws if it is forged. */
  remember(retirement: Retirement): boolean {
    const { member } = retirement.value
    const known = this.of(member)
    if (known.length >= MAX_ERA || known.some(each => factId(each.bytes) === factId(retirement.bytes))) return false
    if (!retirementFormat.isSignedBy(retirement, member)) throw malformed('retirement')
    const inOrder = (a: Retirement, b: Retirement): number =>
      a.value.era - b.value.era || Buffer.compare(a.bytes, b.bytes)
    this.#byMember.set(member, [...known, retirement].sort(inOrder))
    return true
  }

  async save(retirement: Retirement): Promise<void> {
    await this.#table.put(factId(retirement.bytes), retirement)
  }
}

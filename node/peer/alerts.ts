import { z } from 'zod'
import { messageOf, WeftError } from '../../protocols/errors.ts'
import { printable } from '../../protocols/format/names.ts'
import { Chore } from '../base/chore.ts'
import { ignore } from '../base/environment.ts'
import { DAY_MS, MINUTE_MS } from '../base/units.ts'
import type { ShareStore } from '../holder/disk/share-store.ts'
import type { Keeper } from '../keeper/keeper.ts'
import { describeUpkeep, riskWarning } from '../keeper/upkeep-status.ts'
import type { Database, Table } from '../repo/database.ts'
import { called } from '../swarm/membership/member-names.ts'
import { scheduleProblems } from '../vaults/schedule.ts'
import type { VaultContext } from '../vaults/state/context.ts'
import { deliver, type Alert } from './alert-delivery.ts'

const REPEAT_MS = DAY_MS
const RETRY_MS = 10 * MINUTE_MS
/** Holders reboot, and this peer takes a moment to meet them all. */
const RISK_LASTS_MS = 10 * MINUTE_MS
/** A laptop on a train sees no holder either. */
const ISOLATION_LASTS_MS = DAY_MS
const MAX_TEXT_LENGTH = 2000

type Kind = Exclude<Alert['kind'], 'test'>
type AlertContext = Omit<VaultContext, 'signal' | 'cleanUpSignal'>

/** Calls the operator's command or webhook: once when a kind of trouble begins, and once a day while it lasts. */
export class Alerts {
  readonly chore: Chore
  readonly #context: AlertContext
  readonly #keeper: Keeper
  readonly #store: ShareStore
  /** By kind: when it was last delivered. */
  readonly #sent: Table<number>
  #riskSince?: number
  #failure?: { at: number; message: string }

  constructor(context: AlertContext, database: Database, keeper: Keeper, store: ShareStore) {
    this.#context = context
    this.#keeper = keeper
    this.#store = store
    this.#sent = database.table('alerts', z.number())
    this.chore = new Chore(
      'alerts',
      () => MINUTE_MS,
      context.log,
      signal => this.#pass(signal)
    )
  }

  problems(): string[] {
    return this.#failure === undefined || this.#context.config().alert === '' ? [] : [this.#failure.message]
  }

  async test(signal: AbortSignal): Promise<void> {
    if (this.#context.config().alert === '')
      throw new WeftError('usage', 'No alert is set. Name a command or a web address with `weft config set alert …`.')
    await this.#send('test', ['This is a trial. Nothing is wrong.'], signal)
  }

  async #pass(signal: AbortSignal): Promise<void> {
    const { config, now, vaults } = this.#context
    if (config().alert === '' || Math.abs(now() - (this.#failure?.at ?? -Infinity)) < RETRY_MS) return
    const troubles: Record<Kind, string[] | undefined> = {
      'at-risk': await this.#risk(signal),
      'backup-failed': await scheduleProblems(vaults),
      disk: [await this.#store.problem(), ...this.#store.faults()].filter(each => each !== undefined)
    }
    this.#failure = undefined
    for (const [kind, lines] of Object.entries(troubles)) {
      if (lines === undefined) continue
      const sentAt = await this.#sent.get(kind)
      if (lines.length === 0 && sentAt !== undefined) await this.#sent.delete(kind).catch(ignore)
      if (lines.length === 0 || Math.abs(now() - (sentAt ?? -Infinity)) < REPEAT_MS) continue
      await this.#send(kind as Kind, lines, signal)
      // On a full disk it cannot be noted, and must not be sent each minute either.
      await this.#sent
        .put(kind, now())
        .catch((error: unknown) => (this.#failure = { at: now(), message: messageOf(error) }))
    }
  }

  /** Nothing while it is too early to say. */
  async #risk(signal: AbortSignal): Promise<string[] | undefined> {
    const { network, now } = this.#context
    const { atRisk } = await describeUpkeep({ ...this.#context, signal }, this.#keeper)
    this.#riskSince = atRisk === 0 ? undefined : (this.#riskSince ?? now())
    if (this.#riskSince === undefined) return []
    if (now() - this.#riskSince < (network.isolation() === undefined ? RISK_LASTS_MS : ISOLATION_LASTS_MS))
      return undefined
    return [riskWarning(atRisk)]
  }

  async #send(kind: Alert['kind'], lines: readonly string[], signal: AbortSignal): Promise<void> {
    const { config, network, me, now } = this.#context
    const text = printable(`Weft, for ${called(network.roster, me.peer)}: ${lines.join(' ')}`).slice(0, MAX_TEXT_LENGTH)
    try {
      await deliver(config().alert, { kind, text, peer: me.peer, at: Math.floor(now()) }, signal)
      this.#failure = undefined
    } catch (error) {
      if (kind !== 'test') this.#failure = { at: now(), message: messageOf(error) }
      throw error
    }
  }
}

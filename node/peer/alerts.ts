import { messageOf, WeftError } from '../../protocols/errors.ts'
import { withIdsCutShort } from '../../protocols/format/content-id.ts'
import { printable } from '../../protocols/format/names.ts'
import { Chore } from '../base/chore.ts'
import { ignore } from '../base/environment.ts'
import { DAY_MS, MINUTE_MS } from '../base/units.ts'
import type { Table } from '../repo/database.ts'
import { called } from '../swarm/membership/member-names.ts'
import { reviveAllMissing } from '../vaults/prune/revive-needed.ts'
import { reportOn } from '../vaults/report.ts'
import type { VaultContext } from '../vaults/state/context.ts'
import type { deliver } from './alert-delivery.ts'
import { shortened, type Alert } from './alert-formats.ts'
import { troublesIn, type Trouble } from './troubles.ts'

const REPEAT_MS = DAY_MS
const RETRY_MS = 10 * MINUTE_MS

type AlertContext = Omit<VaultContext, 'signal'>

/** `isWhole` is false if some troubles may have gone unseen. */
interface Look {
  troubles: Trouble[]
  isWhole: boolean
}

/** Tells the operator once when a trouble begins, and once a day while it lasts. A notice is told once. */
export class Alerts {
  readonly chore: Chore
  readonly #context: AlertContext
  readonly #deliver: typeof deliver
  readonly #diskProblems: () => Promise<Array<string | undefined>>
  /** By a trouble's key: when it was last delivered. */
  readonly #sent: Table<number>
  /** The same, for when the disk cannot be written. Null once the trouble is over. */
  readonly #sentSinceStart = new Map<string, number | null>()
  /** By a trouble's key: when it was first seen. */
  #since = new Map<string, number>()
  #hasAsked = false
  #failure?: { at: number; target: string; message: string }

  constructor(
    context: AlertContext,
    sent: Table<number>,
    diskProblems: () => Promise<Array<string | undefined>>,
    send: typeof deliver
  ) {
    this.#deliver = send
    this.#context = context
    this.#diskProblems = diskProblems
    this.#sent = sent
    this.chore = new Chore(
      'alerts',
      () => MINUTE_MS,
      context.log,
      signal => this.#pass({ ...context, signal })
    )
  }

  /** A machine without a desktop is no problem. */
  problems(): string[] {
    const { alert } = this.#context.config()
    return alert !== '' && this.#failure?.target === alert ? [this.#failure.message] : []
  }

  async test(signal: AbortSignal): Promise<void> {
    if (this.#isOff())
      throw new WeftError('usage', 'No alert is set. Name a command or a web address with `weft config set alert …`.')
    await this.#send('test', ['This is a trial. Nothing is wrong.'], signal)
  }

  #isOff(): boolean {
    const { alert, notify } = this.#context.config()
    return alert === '' && !notify
  }

  #hasFailed(): boolean {
    return this.#failure !== undefined
  }

  async #pass(context: VaultContext): Promise<void> {
    const { config, now, signal } = context
    const failure = this.#failure?.target === config().alert ? this.#failure : undefined
    if (this.#isOff() || Math.abs(now() - (failure?.at ?? -Infinity)) < RETRY_MS) return
    this.#failure = undefined
    await context.vaults.notices.deliver((kind, texts) => this.#send(kind, texts, signal)).catch(ignore)
    if (this.#hasFailed()) return
    const sent = await this.#sentAt()
    const isRipe = ({ key, waitMs }: Trouble): boolean => Math.abs(now() - (this.#since.get(key) ?? now())) >= waitMs
    const isDue = (trouble: Trouble): boolean =>
      isRipe(trouble) && Math.abs(now() - (sent.get(trouble.key) ?? -Infinity)) >= REPEAT_MS

    let look = await this.#look(context, false)
    // No alarm rests on memory alone. Nor is one that was sent before a restart taken to be over without asking.
    const isInDoubt = !look.isWhole || (sent.size > 0 && !this.#hasAsked)
    if (isInDoubt || look.troubles.some(trouble => trouble.kind !== 'disk' && isDue(trouble)))
      look = await this.#look(context, true)

    const { troubles, isWhole } = look
    for (const key of isWhole ? sent.keys() : [])
      if (!troubles.some(trouble => trouble.key === key)) await this.#note(key, null)
    for (const kind of new Set(troubles.filter(isDue).map(trouble => trouble.kind))) {
      const told = troubles.filter(trouble => trouble.kind === kind && isRipe(trouble))
      const lines = told.map(({ text }) => text)
      try {
        await this.#send(kind, lines, signal)
      } catch (error) {
        if (config().alert !== '') throw error
        return context.log.debug({ kind }, 'no desktop showed an alert')
      }
      for (const key of new Set(told.map(trouble => trouble.key))) await this.#note(key, now())
    }
  }

  async #look(context: VaultContext, asks: boolean): Promise<Look> {
    // A machine that has just woken has yet to meet the others, and to hear who was on meanwhile.
    if (asks) await context.network.gather()
    const troubles: Trouble[] = []
    const disk = (await this.#diskProblems()).filter(each => each !== undefined)
    let isWhole = false
    try {
      let report = await reportOn(context, asks)
      // What can be had back from the bin is no loss.
      if (asks && (await reviveAllMissing(context))) report = await reportOn(context, asks)
      troubles.push(...troublesIn(context, report))
      isWhole = report.isComplete
    } catch (error) {
      // A full or failing disk takes the database with it, and that is when an alert matters most.
      if (disk.length === 0) disk.push(messageOf(error))
    }
    context.signal.throwIfAborted()
    for (const text of disk) troubles.push({ kind: 'disk', key: 'disk', text, waitMs: 0 })
    const since = troubles.map(({ key }) => [key, this.#since.get(key) ?? context.now()] as const)
    this.#since = new Map([...(isWhole ? [] : this.#since), ...since])
    this.#hasAsked ||= asks
    return { troubles, isWhole }
  }

  async #sentAt(): Promise<Map<string, number>> {
    const sent = new Map<string, number>()
    for await (const [key, at] of this.#sent.entries()) sent.set(key, at)
    for (const [key, at] of this.#sentSinceStart) {
      if (at === null) sent.delete(key)
      else sent.set(key, at)
    }
    return sent
  }

  async #note(key: string, at: number | null): Promise<void> {
    this.#sentSinceStart.set(key, at)
    const saving = at === null ? this.#sent.delete(key) : this.#sent.put(key, at)
    await saving.then(() => this.#sentSinceStart.delete(key), ignore)
  }

  async #send(kind: Alert['kind'], lines: readonly string[], signal: AbortSignal): Promise<void> {
    const { config, network, me, now } = this.#context
    const text = shortened(
      printable(`Weft, for ${called(network.roster, me.peer)}: ${withIdsCutShort(lines.join(' '))}`)
    )
    const target = config().alert
    try {
      await this.#deliver(target, { kind, text, peer: me.peer, at: Math.floor(now()) }, signal)
      this.#failure = undefined
    } catch (error) {
      if (kind !== 'test') this.#failure = { at: now(), target, message: messageOf(error) }
      throw error
    }
  }
}

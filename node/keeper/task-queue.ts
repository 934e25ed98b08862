import pMap from 'p-map'
import { messageOf } from '../../protocols/errors.ts'
import { objectName, type ObjectKey } from '../../protocols/format/header.ts'
import { ignore, type Environment } from '../base/environment.ts'
import { byFaults } from '../base/preference.ts'
import { HOUR_MS, MINUTE_MS } from '../base/units.ts'
import { atMost } from '../base/waiting.ts'

export const REPAIRS_AT_ONCE = 2
/** More wait for the next pass, which may have found something more urgent. */
const TASKS_PER_PASS = 200
const FOREGROUND_MS = 5 * MINUTE_MS
const MAX_RUNNING = 6
const LONGEST_RETRY_MS = 6 * HOUR_MS

/** Most urgent first. */
const KINDS = ['repair', 'confirm', 'regrant', 'recode', 'move', 'retire'] as const

/** Work on one object. */
export interface Task {
  kind: (typeof KINDS)[number]
  key: ObjectKey
  /** Slots in order beyond the k that a read needs. */
  margin: number
  /** Whatever would make another try worth while at once. */
  circumstances: string
  /** Returns why it did not succeed, if it did not. */
  run: () => Promise<string | undefined>
}

interface Attempt {
  circumstances: string
  retryAt: number
  delayMs: number
  failure?: string
}

function nameOf({ kind, key }: Pick<Task, 'kind' | 'key'>): string {
  return `${kind} ${objectName(key)}`
}

/** Each owner's most urgent task, then each one's second, and so on. */
function inTurn<T extends Omit<Task, 'run' | 'circumstances'>>(tasks: readonly T[]): T[] {
  const turns = new Map<string, number>()
  return tasks
    .toSorted(byFaults([({ kind }) => KINDS.indexOf(kind), ({ margin }) => margin]))
    .map(task => ({ task, turn: turns.set(task.key.owner, (turns.get(task.key.owner) ?? 0) + 1).get(task.key.owner) }))
    .sort(byFaults([({ turn = 0 }) => turn]))
    .map(({ task }) => task)
}

/** Runs tasks a few at a time. One that is still called for after it has run waits twice as long each time. */
export class TaskQueue {
  readonly #environment: Pick<Environment, 'now' | 'log'>
  readonly #firstDelayMs: () => number
  readonly #running = new Map<string, Promise<void>>()
  #attempts = new Map<string, Attempt>()

  constructor(environment: Pick<Environment, 'now' | 'log'>, firstDelayMs: () => number) {
    this.#environment = environment
    this.#firstDelayMs = firstDelayMs
  }

  failureOf(task: Pick<Task, 'kind' | 'key'>): string | undefined {
    return this.#attempts.get(nameOf(task))?.failure
  }

  /** Lets the tasks of one kind be tried again at once. */
  retry(kind: Task['kind']): void {
    for (const [name, attempt] of this.#attempts) if (name.startsWith(kind)) attempt.retryAt = -Infinity
  }

  /** `tasks` are all that are called for now. Says whether some were left for the next pass. */
  async run(tasks: readonly Task[], signal: AbortSignal): Promise<boolean> {
    const names = new Set(tasks.map(nameOf))
    this.#attempts = new Map([...this.#attempts].filter(([name]) => names.has(name)))
    const ready = inTurn(tasks.filter(task => this.#isReady(task)))
    await pMap(ready.slice(0, TASKS_PER_PASS), task => this.#launch(task, signal), {
      concurrency: REPAIRS_AT_ONCE,
      signal
    })
    return ready.length > TASKS_PER_PASS
  }

  #isReady(task: Task): boolean {
    const last = this.#attempts.get(nameOf(task))
    if (this.#running.has(nameOf(task))) return false
    if (last?.circumstances !== task.circumstances) return true
    // A longer wait than was meant means that the clock has been put back.
    const waitMs = last.retryAt - this.#environment.now()
    return waitMs <= 0 || waitMs > last.delayMs + MINUTE_MS
  }

  /** A long task carries on in the background, so that it does not hold up all the other objects. */
  async #launch(task: Task, signal: AbortSignal): Promise<void> {
    const running = this.#attempt(task, signal)
      .catch(ignore)
      .finally(() => this.#running.delete(nameOf(task)))
    this.#running.set(nameOf(task), running)
    await atMost(FOREGROUND_MS, running)
    while (this.#running.size >= MAX_RUNNING) await Promise.race(this.#running.values())
  }

  async #attempt(task: Task, signal: AbortSignal): Promise<void> {
    const { now, log } = this.#environment
    const { kind, key, circumstances } = task
    const failure = await task.run().catch((error: unknown) => messageOf(error).replaceAll('\n', ' '))
    signal.throwIfAborted()
    const last = this.#attempts.get(nameOf(task))
    const delayMs = Math.min(LONGEST_RETRY_MS, last === undefined ? this.#firstDelayMs() : 2 * last.delayMs)
    this.#attempts.set(nameOf(task), { circumstances, retryAt: now() + delayMs, delayMs, failure })
    if (failure !== undefined) log.warn({ locator: key.locator, reason: failure }, `could not ${kind} an object`)
  }
}

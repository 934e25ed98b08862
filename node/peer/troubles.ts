// What is worth an alert, by the report.
import { DAY_MS, MINUTE_MS } from '../base/units.ts'
import { dangersIn } from '../vaults/report-words.ts'
import type { Report } from '../vaults/report.ts'
import type { VaultContext } from '../vaults/state/context.ts'
import { inWords } from '../vaults/troubles.ts'
import type { Alert } from './alert-formats.ts'

/** Holders reboot, this peer takes a moment to meet them all, and a machine that wakes with it has yet to back up. */
const RISK_LASTS_MS = 10 * MINUTE_MS
/** A laptop on a train sees no holder either. */
const ISOLATION_LASTS_MS = DAY_MS

export interface Trouble {
  kind: Exclude<Alert['kind'], 'test'>
  /** Stays the same while it lasts. */
  key: string
  text: string
  /** How long it must last before anyone is told. */
  waitMs: number
}

export function troublesIn(context: VaultContext, report: Report): Trouble[] {
  const waitMs = context.network.isolation() === undefined ? RISK_LASTS_MS : ISOLATION_LASTS_MS
  // A loss has a key of its own, so that an earlier alert about a mere risk does not hold it back.
  const dangers = dangersIn(context, report)
    .filter(({ isLasting }) => isLasting)
    .map(({ key, risk, text }): Trouble =>
      risk === 'lost'
        ? { kind: 'at-risk', key: `lost ${key}`, text, waitMs: 0 }
        : { kind: 'at-risk', key: 'at-risk', text, waitMs }
    )
  const ofBackups = report.troubles.flatMap(({ kind, key, ...trouble }): Trouble[] =>
    !trouble.alarms || kind === 'clock' || kind === 'history'
      ? []
      : [
          {
            kind: kind === 'failed' ? 'backup-failed' : kind,
            key,
            text: inWords(trouble),
            waitMs: kind === 'silent' ? waitMs : 0
          }
        ]
  )
  const text = context.network.keys.problem()
  // A machine that has the recovery key mends this by itself meanwhile.
  const ofKeys: Trouble[] = text === undefined ? [] : [{ kind: 'keys', key: 'keys', text, waitMs: RISK_LASTS_MS }]
  return [...ofKeys, ...dangers, ...ofBackups]
}

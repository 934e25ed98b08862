// What the holders last said where it differs from the catalogue, so that a screen which asks nobody agrees with the last
// one that did. It is in memory only, and each new answer replaces the old.
import { objectName } from '../../../protocols/format/header.ts'
import { manifestDigest } from '../../../protocols/format/manifest.ts'
import type { Outcome } from '../../contract/results.ts'
import type { Outline } from './summary.ts'
import { verdictOn, type Evidence, type Verdict } from './verdict.ts'

export interface LastAnswer {
  /** By slot. */
  outcomes: Outcome[]
  verdict: Verdict
  hasSpares: boolean
}

export class LastAnswers {
  /**
   * The peers that were connected, and yet did not say what they hold, as when a disk is not mounted. One may answer
   * about what I keep for others, and not about what I own.
   */
  readonly unanswering = { owns: new Set<string>(), keeps: new Set<string>() }
  readonly #ailing = new Map<string, LastAnswer & { digest: string }>()

  /** What a holder that is away has is not known, so it is taken to have its shares once it is back. */
  note(evidence: Evidence, silent: ReadonlySet<string>, isHere: (peer: string) => boolean): void {
    const { manifest } = evidence
    const name = objectName(manifest.header.value)
    const outcomes = evidence.outcomes.map((outcome, slot) => {
      const { peer } = manifest.records[slot].value
      if (!silent.has(peer) && outcome === 'ok') for (const peers of Object.values(this.unanswering)) peers.delete(peer)
      return outcome === 'offline' && silent.has(peer) && !isHere(peer) ? 'ok' : outcome
    })
    const hasSpares = (evidence.swarm?.spares.length ?? 0) > 0
    if (!hasSpares && outcomes.every(outcome => outcome === 'ok')) this.#ailing.delete(name)
    else this.#ailing.set(name, { outcomes, verdict: verdictOn(evidence), hasSpares, digest: manifestDigest(manifest) })
  }

  /** Returns undefined if nothing was amiss, or if the object has been repaired since. */
  about(outline: Outline): LastAnswer | undefined {
    const answer = this.#ailing.size === 0 ? undefined : this.#ailing.get(objectName(outline))
    return answer?.digest === outline.digest ? answer : undefined
  }

  /** Keeps only the answers about the objects whose `objectName` passes. */
  keepOnly(test: (name: string, owner: string) => boolean): void {
    for (const name of this.#ailing.keys())
      if (!test(name, name.slice(name.indexOf('-') + 1))) this.#ailing.delete(name)
  }
}

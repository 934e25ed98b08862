import { z } from 'zod'
import { WeftError } from '../../../protocols/errors.ts'
import { malformed } from '../../../protocols/format/cbor.ts'
import { admissionFormat, isAdmittedTo, type Admission } from '../../../protocols/format/invite.ts'
import type { Signed } from '../../../protocols/format/signed.ts'
import type { ClaimAnswer } from '../../../protocols/wire/admit.ts'
import type { Database, Table } from '../../repo/database.ts'
import type { FactSource } from './facts.ts'
import type { Roster } from './roster.ts'

const MAX_INVITATIONS = 2000

export type InviteState = 'open' | 'used' | 'expired' | 'revoked'

function issuedAt({ value }: Signed<Admission>): number {
  return value.at ?? 0
}

/**
 * The admissions that stewards have issued. Members pass them on, so that any of them can honour an invite that
 * expires, and a steward who has lost its machine still knows which are open.
 */
export class Invitations implements FactSource {
  readonly kind = 'admission'
  /** With one of these, an expired invite would work again. */
  readonly membersOnly = true
  readonly #roster: Roster
  readonly #table: Table<Signed<Admission>>
  readonly #now: () => number
  /** By invite key. */
  readonly #admissions = new Map<string, Signed<Admission>>()

  static async open(roster: Roster, database: Database, now: () => number): Promise<Invitations> {
    const invitations = new Invitations(roster, database.table('admissions', admissionFormat.schema), now)
    for await (const [invite, admission] of invitations.#table.entries()) invitations.#admissions.set(invite, admission)
    return invitations
  }

  private constructor(roster: Roster, table: Table<Signed<Admission>>, now: () => number) {
    this.#roster = roster
    this.#table = table
    this.#now = now
  }

  /** Oldest first. Those of format 1 are known only once they are used. */
  list(): Admission[] {
    const used = this.#roster.peers().map(({ card }) => card.value.credential.admission)
    const all = new Map([...used, ...this.#admissions.values()].map(each => [each.value.invite, each]))
    return [...all.values()].sort((a, b) => issuedAt(a) - issuedAt(b)).map(({ value }) => value)
  }

  stateOf({ invite, expires = Infinity }: Admission): InviteState {
    const member = this.#roster.memberBehind(invite)
    if (this.#roster.isRevoked({ member: member ?? invite, invite })) return 'revoked'
    if (member !== undefined) return 'used'
    return this.#now() > expires ? 'expired' : 'open'
  }

  /** For whoever has shown that it has this key, be it a member's or an invite's. */
  answerFor(key: string): ClaimAnswer {
    const newest = this.#roster.newestOf(key)
    if (newest !== undefined)
      return this.#roster.isRevoked(newest) ? { denied: 'revoked' } : { enrolment: newest.card.value.credential }
    const admission = this.#admissions.get(key)
    if (admission === undefined) return { denied: 'unknown' }
    const state = this.stateOf(admission.value)
    return state === 'open' ? { admission } : { denied: state }
  }

  all(): Uint8Array[] {
    return [...this.#admissions.values()].map(({ bytes }) => bytes)
  }

  async offer(bytes: Uint8Array): Promise<void> {
    try {
      await this.add(z.decode(admissionFormat.schema, bytes))
    } catch (error) {
      // Neither a later format nor a full disk must keep the other facts from arriving.
      if (!(error instanceof WeftError && ['newer-format', 'no-space'].includes(error.code))) throw error
    }
  }

  async add(admission: Signed<Admission>): Promise<void> {
    const { invite } = admission.value
    if (this.#admissions.has(invite)) return
    if (!isAdmittedTo(admission, this.#roster.swarm)) throw malformed('admission')
    this.#admissions.set(invite, admission)
    await this.#table.put(invite, admission, true)
    if (this.#admissions.size <= MAX_INVITATIONS) return
    const oldest = [...this.#admissions.values()].reduce((a, b) => (issuedAt(b) < issuedAt(a) ? b : a)).value.invite
    this.#admissions.delete(oldest)
    await this.#table.delete(oldest)
  }
}

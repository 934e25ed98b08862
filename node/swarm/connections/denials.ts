import { MAX_MACHINES } from '../../../protocols/format/retirement.ts'
import type { Denial } from '../../../protocols/wire/admit.ts'

/** A repo keeps its keys, so no invite helps the one whose keys are refused. */
const START_AFRESH =
  'To come back as a new member, ask a steward for an invite, and run `weft join INVITE --repo NEW-FOLDER`.'

const EXPLANATIONS: Record<Denial, string> = {
  'other-swarm': "The peers at this invite's addresses belong to another swarm. Ask a member for a fresh contact.",
  'not-invited': `The swarm does not accept this peer's credentials. ${START_AFRESH}`,
  'invite-used':
    'This invite has already been used by someone else. Ask the steward for a new invite, and run `weft join` with it.',
  revoked: `The steward has revoked this membership, and that cannot be undone. ${START_AFRESH}`,
  retired:
    'This machine has been retired, and that cannot be undone. ' +
    'To use it again, run `weft join --recover SHEET --repo NEW-FOLDER`.',
  'too-many-peers':
    'The swarm has as many members, or this member as many connections, as it allows. Try again later, or tell a steward.',
  'other-release':
    'The peers that answered run another release of Weft, and peers of different releases cannot talk. ' +
    'Try again when all have been upgraded.',
  'too-many-machines':
    `You have ${MAX_MACHINES} other machines in use, and a member can have no more. ` +
    'Run `weft machine retire` on one of those, or join again with --replace MACHINE.'
}

/** Why a peer was turned away, and what its operator can do. */
export function explainDenial(denial: Denial): string {
  return EXPLANATIONS[denial]
}

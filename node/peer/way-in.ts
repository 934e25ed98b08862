// From a pasted invite or contact to what a repo needs in order to be admitted.
import { WeftError } from '../../protocols/errors.ts'
import type { Contact, WayIn } from '../../protocols/format/contact.ts'
import type { Enrolment } from '../../protocols/format/credential.ts'
import { swarmOf } from '../../protocols/format/genesis.ts'
import { makeInvite, type Invite } from '../../protocols/format/invite.ts'
import { keyPairFromSeed, type KeyPair } from '../../protocols/format/keys.ts'
import { quoted } from '../../protocols/format/names.ts'
import { explainDenial } from '../swarm/connections/denials.ts'
import type { Host } from './host.ts'

const ASK_AGAIN = 'Ask the steward for a new one.'
export const REFUSED_INVITE = {
  expired: `This invite has expired. ${ASK_AGAIN}`,
  used: `This invite has already been used by someone else. ${ASK_AGAIN}`,
  revoked: `The steward has revoked this invite. ${ASK_AGAIN}`,
  'other-release': explainDenial('other-release')
}

/** An invite that expires is completed by a peer that finds it still open. */
export async function completeInvite(host: Host, { genesis, bootstrap, seed, admission }: WayIn): Promise<Invite> {
  if (seed === undefined) {
    throw new WeftError(
      'bad-invite',
      'That is a contact, and a contact admits nobody.\nAsk a steward for an invite; or, if you are a member, add --recover SHEET.'
    )
  }
  if (admission !== undefined) return { genesis, bootstrap, seed, admission }
  const answer = await host.claim({ genesis, bootstrap }, keyPairFromSeed(seed))
  if (answer !== undefined && 'admission' in answer) return { genesis, bootstrap, seed, admission: answer.admission }
  if (answer !== undefined && 'denied' in answer && answer.denied !== 'unknown')
    throw new WeftError('refused', REFUSED_INVITE[answer.denied])
  throw new WeftError(
    'no-peers',
    'An invite that expires must be confirmed by a peer that knows of it, and none answered.\n' +
      "Try again while the steward's `weft run` is going."
  )
}

/** What the swarm has of a returning member, or failing that, whatever else lets it in. */
export async function wayBack(host: Host, way: WayIn, member: KeyPair): Promise<Invite | (Contact & Enrolment)> {
  const { genesis, bootstrap } = way
  const answer = await host.claim(way, member)
  if (answer !== undefined && 'enrolment' in answer) return { genesis, bootstrap, ...answer.enrolment }
  if (answer !== undefined && 'denied' in answer && answer.denied === 'other-release')
    throw new WeftError('refused', explainDenial(answer.denied))
  // The founder needs nobody's word.
  if (member.publicKey === genesis.steward)
    return makeInvite(swarmOf(genesis), member, { lineage: [], role: 'member', bootstrap }, host.random)
  if (answer !== undefined && 'denied' in answer && answer.denied === 'revoked')
    throw new WeftError(
      'refused',
      'The steward has revoked the member that this key belongs to, and that cannot be undone.\n' +
        'To come back as a new member, ask a steward for an invite, and join without --recover.'
    )
  if (way.seed !== undefined) return await completeInvite(host, way)
  if (answer !== undefined) {
    const problem = `The peers of ${quoted(genesis.name)} that answered know no member with this key.`
    throw new WeftError('refused', `${problem}\nCheck that the key and the contact are of the same swarm.`)
  }
  throw new WeftError(
    'no-peers',
    'No peer of this contact answered: they are off, or have moved.\nTry again with a fresh contact.'
  )
}

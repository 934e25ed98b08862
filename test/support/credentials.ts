import { certify, enrol } from '../../protocols/format/credential.ts'

/** What joining with an invite gives a member's peer. */
export const redeemInvite = (invite, member, peer) => certify(enrol(invite, member.publicKey), member, peer)

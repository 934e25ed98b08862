import { describe, expect, it } from 'vitest'
import { seededRandom } from '../../../protocols/coding/random.ts'
import { proveAccess, provenLocator } from '../../../protocols/format/access-proof.ts'
import { fromCbor, toCbor } from '../../../protocols/format/cbor.ts'
import {
  accountOf,
  cardFormat,
  credentialSchema,
  identityOf,
  isValidCard,
  isValidCredential
} from '../../../protocols/format/credential.ts'
import { decreeFormat, isValidDecree } from '../../../protocols/format/decree.ts'
import { stewardAfter, successionFormat, swarmOf } from '../../../protocols/format/genesis.ts'
import { admissionFormat, formatInvite, makeInvite, parseInvite } from '../../../protocols/format/invite.ts'
import { accessFromSeed, keyPairFromSeed } from '../../../protocols/format/keys.ts'
import { fromPasted, toPasted } from '../../../protocols/format/pasted.ts'
import { keysOf, mutations, peerOf, refusal, unlessRefused } from './samples.ts'
import { redeemInvite } from '../../support/credentials.ts'

const random = seededRandom('credentials')
const [steward, heir, member, stranger] = ['steward', 'heir', 'member', 'stranger'].map(name => keysOf(name).member)
const [swarm, otherSwarm] = [0, 1].map(() =>
  swarmOf({ v: 1, name: 'test', steward: steward.publicKey, nonce: random(16) })
)
const peer = peerOf('peer')
const inviteBy = (signer, terms = {}, to = swarm) =>
  makeInvite(
    to,
    signer,
    { lineage: [], role: 'member', bootstrap: [`/ip4/127.0.0.1/tcp/4001/p2p/${peer.id}`], ...terms },
    random
  )
const appoint = (next, signer, to = swarm) =>
  successionFormat.sign({ v: 1, swarm: to.id, steward: next.publicKey }, signer)
const invite = inviteBy(steward)
const credential = redeemInvite(invite, member, peer.id)

it('derives the Ed25519 key of the first test vector in RFC 8032', () => {
  const seed = Buffer.from('9d61b19deffd5a60ba844af492ec2cc44449c5697b326919703bac031cae7f60', 'hex')
  expect(keyPairFromSeed(seed).publicKey).toBe('d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a')
})

describe('an invite', () => {
  it('reads back whole', () => {
    expect(parseInvite(formatInvite(invite))).toEqual({
      ...invite,
      admission: { value: invite.admission.value, bytes: new Uint8Array(invite.admission.bytes) }
    })
  })

  it.each(
    Object.entries({
      'a stranger signed it': inviteBy(stranger),
      'it names another swarm': { ...invite, genesis: otherSwarm.genesis },
      'it has another key': { ...invite, seed: random(32) }
    })
  )('is refused if %s', (_, forged) => {
    expect(() => parseInvite(formatInvite(forged))).toThrow(refusal('bad-invite', 'Ask the steward'))
  })

  it('can have nothing but its addresses altered under a fresh checksum', () => {
    const withoutAddresses = each => formatInvite({ ...each, bootstrap: [] })
    const accepted = mutations(fromPasted('invite', formatInvite(invite)), 600)
      .map(bytes => unlessRefused(() => parseInvite(toPasted('invite', bytes))))
      .filter(Boolean)
    expect(new Set(accepted.map(withoutAddresses))).toEqual(new Set([withoutAddresses(invite)]))
  })
})

describe('a credential', () => {
  it('leads from the steward to the peer, in its own swarm only', () => {
    const parsed = fromCbor(credentialSchema, toCbor(credentialSchema, credential), 'credential')
    expect(identityOf(parsed)).toEqual({
      peer: peer.id,
      member: member.publicKey,
      invite: invite.admission.value.invite,
      role: 'member'
    })
    expect([isValidCredential(parsed, swarm), isValidCredential(parsed, otherSwarm)]).toEqual([true, false])
  })

  it.each(['admission', 'membership', 'certificate'])(
    'is invalid with the %s of another invite, even of the same member',
    part => {
      for (const key of [member, stranger]) {
        expect(
          isValidCredential({ ...credential, [part]: redeemInvite(inviteBy(steward), key, peer.id)[part] }, swarm)
        ).toBe(false)
      }
    }
  )

  it('is invalid if a reader promotes itself', () => {
    const reader = inviteBy(steward, { role: 'reader' })
    const admission = admissionFormat.sign({ ...reader.admission.value, role: 'member' }, keyPairFromSeed(reader.seed))
    expect(isValidCredential(redeemInvite({ ...reader, admission }, member, peer.id), swarm)).toBe(false)
  })

  it('is invalid after any damage', () => {
    const isAccepted = bytes =>
      unlessRefused(() => isValidCredential(fromCbor(credentialSchema, bytes, 'credential'), swarm))
    expect(mutations(toCbor(credentialSchema, credential), 600).filter(isAccepted)).toEqual([])
  })

  it("counts all who share a reader's invite as one", () => {
    const reader = inviteBy(steward, { role: 'reader' })
    const [one, another] = [member, stranger].map(key => accountOf(identityOf(redeemInvite(reader, key, peer.id))))
    expect([one, accountOf(identityOf(credential))]).toEqual([another, member.publicKey])
  })

  it('makes a valid card only for the peer that it names', () => {
    const card = (key, shown = credential) =>
      cardFormat.sign({ v: 1, credential: shown, addresses: ['/ip4/127.0.0.1/tcp/4001'], sequence: 1 }, key)
    const cards = [
      card(peer.key),
      card(peerOf('thief').key),
      card(peer.key, redeemInvite(inviteBy(stranger), member, peer.id))
    ]
    expect(cards.map(each => isValidCard(each, swarm))).toEqual([true, false, false])
  })
})

describe('a succession', () => {
  const lineage = [appoint(heir, steward)]

  it('is followed link by link', () => {
    expect([[], lineage, [...lineage, appoint(member, heir)]].map(each => stewardAfter(each, swarm))).toEqual(
      [steward, heir, member].map(key => key.publicKey)
    )
    for (const forged of [
      [appoint(heir, heir)],
      [appoint(heir, steward, otherSwarm)],
      [appoint(member, heir), ...lineage]
    ])
      expect(stewardAfter(forged, swarm)).toBeUndefined()
  })

  it('lets the heir invite and revoke, and nobody who copies the lineage', () => {
    const invites = signer => isValidCredential(redeemInvite(inviteBy(signer, { lineage }), member, peer.id), swarm)
    const revokes = (signer, within = swarm) =>
      isValidDecree(decreeFormat.sign({ v: 1, swarm: within.id, lineage, revoked: [member.publicKey] }, signer), swarm)
    expect([invites(heir), revokes(heir)]).toEqual([true, true])
    expect([invites(stranger), revokes(stranger), revokes(heir, otherSwarm)]).toEqual([false, false, false])
  })
})

it('does not let a holder reuse the proof of access that a reader showed it', () => {
  const access = accessFromSeed(random(32))
  const proof = proveAccess(access, peer.id)
  expect([provenLocator(proof, peer.id), provenLocator(proof, peerOf('holder').id)]).toEqual([
    access.locator,
    undefined
  ])
})

// One valid value of every format, with the keys that signed it.
import { decode, encode } from 'cborg'
import { chooseCode } from '../../protocols/coding/codes.ts'
import { seededRandom } from '../../protocols/coding/random.ts'
import { range } from '../../protocols/coding/subsets.ts'
import { accessOf } from '../../protocols/format/content-id.ts'
import { cardFormat } from '../../protocols/format/credential.ts'
import { decreeFormat } from '../../protocols/format/decree.ts'
import { successionFormat, swarmOf } from '../../protocols/format/genesis.ts'
import { headerFormat, sealNote, tagCheckOf } from '../../protocols/format/header.ts'
import { makeInvite } from '../../protocols/format/invite.ts'
import { keeperListFormat } from '../../protocols/format/keeper-list.ts'
import { keyPairFromSeed } from '../../protocols/format/keys.ts'
import { rowBytesFor } from '../../protocols/format/layout.ts'
import { withKeepers, withPairs } from '../../protocols/format/manifest.ts'
import { orderFormat } from '../../protocols/format/repair-order.ts'
import { reportFormat } from '../../protocols/format/report.ts'
import { sealRoot } from '../../protocols/format/root.ts'
import { hashOf } from '../../protocols/format/signed.ts'
import { shareIdOf, signRecord } from '../../protocols/format/slot-record.ts'
import { tombstoneFormat } from '../../protocols/format/tombstone.ts'
import { keysOf, peerOf } from '../protocols/format/samples.ts'
import { forger, signAs } from './mutate.ts'
import { redeemInvite } from '../support/credentials.ts'

const random = seededRandom('specimens')
export const ownerKeys = keysOf('owner')
export const [owner, steward, keeper] = ['owner', 'steward', 'keeper'].map(name => keysOf(name).member)
export const peer = peerOf('peer')

export const swarm = swarmOf({ v: 1, name: 'test', steward: steward.publicKey, nonce: random(16) })
const lineage = [successionFormat.sign({ v: 1, swarm: swarm.id, steward: keeper.publicKey }, steward)]
const addresses = ['/ip4/127.0.0.1/tcp/4001', `/ip4/127.0.0.1/tcp/4002/p2p/${peer.id}`]
export const invite = makeInvite(swarm, keeper, { lineage, role: 'member', bootstrap: addresses }, random)
const credential = redeemInvite(invite, owner, peer.id)
export const card = cardFormat.sign({ v: 1, credential, addresses, sequence: 1 }, peer.key)
export const decree = decreeFormat.sign(
  { v: 1, swarm: swarm.id, lineage: [], revoked: [owner.publicKey], appointed: lineage },
  steward
)

export const keeperList = keeperListFormat.sign(
  { v: 1, swarm: swarm.id, lineage, sequence: 1, keepers: [keeper.publicKey], dismissed: [owner.publicKey] },
  keeper
)

export const forge = forger([owner, steward, keeper, peer.key, keyPairFromSeed(invite.seed)])

export function makeObject(request = {}) {
  const code = chooseCode(request, 3)
  const shape = { code: code.spec, rowBytes: rowBytesFor(code), dataBytes: 1000, indexBytes: 200 }
  const { id, sealed } = sealRoot(
    { v: 1, owner: owner.publicKey, key: random(32), shape, indexDigests: [random(32)] },
    random
  )
  const access = accessOf(id)
  const key = { locator: access.locator, owner: owner.publicKey }
  const note = sealNote({ id, nonce: random(16), storedAt: 1, name: random(9) }, ownerKeys, key.locator, random)
  const header = headerFormat.sign(
    {
      v: 1,
      ...key,
      shape,
      allocation: range(code.spec.n).map(() => 1),
      root: sealed,
      note,
      tagCheck: tagCheckOf(random(32))
    },
    owner
  )
  const records = code
    .drawRows(random)
    .map((rows, slot) =>
      signRecord(
        { header: hashOf(header), slot, epoch: 0, generation: 0, peer: peer.id, member: steward.publicKey },
        rows,
        access,
        owner,
        random
      )
    )
  const manifest = withKeepers(
    withPairs({ v: 1, header, records }, [records[0].value], owner),
    [keeper.publicKey],
    owner
  )
  return { id, key, access, manifest }
}

export const { id, key, access, manifest } = makeObject()
export const share = shareIdOf(manifest.records[0])
export const tombstone = tombstoneFormat.sign({ v: 1, ...key }, owner)
export const order = orderFormat.sign(
  {
    v: 1,
    ...key,
    signer: owner.publicKey,
    slot: 0,
    share,
    mix: [random(2)],
    recipient: peer.id,
    target: 1,
    expiresAt: 1
  },
  owner
)
export const report = reportFormat.sign(
  {
    v: 1,
    ...key,
    reporter: credential,
    at: 1,
    member: keeper.publicKey,
    peer: peer.id,
    slot: 0,
    segment: 0,
    kind: 'read',
    vote: true
  },
  owner
)

/** The bytes of a manifest whose header has this body, and whose records are all signed for that header. */
export function manifestAround(body, { records }, signer = owner) {
  const header = signAs('header', signer, body)
  const hash = Buffer.from(hashOf({ bytes: header }), 'hex')
  return encode({
    v: 1,
    header,
    records: records.map(({ bytes }) =>
      signAs('record', signer, encode({ ...decode(bytes.subarray(64)), header: hash }))
    )
  })
}

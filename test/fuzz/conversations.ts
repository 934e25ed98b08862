import { proveAccess } from '../../protocols/format/access-proof.ts'
import { cardFormat, WIRE_LEVEL } from '../../protocols/format/credential.ts'
import { decreeFormat } from '../../protocols/format/decree.ts'
import { parseInvite } from '../../protocols/format/invite.ts'
import { keeperListFormat } from '../../protocols/format/keeper-list.ts'
import { accessFromSeed, keyPairFromSeed } from '../../protocols/format/keys.ts'
import { grantTo } from '../../node/objects/catalogue/keepers.ts'
import { encodeManifest, shareNameOf, withRevival } from '../../protocols/format/manifest.ts'
import { orderFormat } from '../../protocols/format/repair-order.ts'
import { reportFormat } from '../../protocols/format/report.ts'
import { revivalFormat, tombstoneFormat } from '../../protocols/format/tombstone.ts'
import { makeChallenge, spotChallenge } from '../../protocols/integrity/challenge.ts'
import { headFormat, headTag } from '../../protocols/vault/head.ts'
import { linkFormat } from '../../protocols/vault/link.ts'
import { ANNOUNCE, announcement } from '../../protocols/wire/announce.ts'
import { AUDIT, auditRequest } from '../../protocols/wire/audit.ts'
import { BIN, binRequest } from '../../protocols/wire/bin.ts'
import { CHECK, checkRequest } from '../../protocols/wire/check.ts'
import { COPIES, runRequest, signRequest } from '../../protocols/wire/copies.ts'
import { FIND, findRequest } from '../../protocols/wire/find.ts'
import { HELP, helpRequest } from '../../protocols/wire/help.ts'
import { KEEP, keepRequest } from '../../protocols/wire/keep.ts'
import { HEADS, headsRequest } from '../../protocols/wire/heads.ts'
import { LINK, linkRequest } from '../../protocols/wire/link.ts'
import { OFFER, offerRequest } from '../../protocols/wire/offer.ts'
import { news, PLACEMENT } from '../../protocols/wire/placement.ts'
import { PRESENCE, presenceRequest } from '../../protocols/wire/presence.ts'
import { REACH, reachRequest } from '../../protocols/wire/reach.ts'
import { pieceRequest, READ, shareRequest } from '../../protocols/wire/read.ts'
import { bucketRequest, INVENTORY, INVENTORY_SCOPES, inventoryRequest } from '../../protocols/wire/inventory.ts'
import { STORE, storeRequest, storeStep } from '../../protocols/wire/store.ts'
import { factBatch, factIds, SYNC } from '../../protocols/wire/sync.ts'
import { keysOf, peerOf } from '../protocols/format/samples.ts'
import { catalogueEntryOf } from '../support/objects.ts'
import { forger, randomFor } from './mutate.ts'
import { bulk, message } from './rig.ts'
import { redeemInvite } from '../support/credentials.ts'

const random = randomFor('conversations')

/** A card without addresses for a new peer, and the keys behind it. */
export async function strangerTo(rig, reader) {
  const invite = parseInvite(await rig.honest.invite({ reader }))
  const [member, peer] = [keysOf('stranger').member, peerOf('stranger')]
  const card = cardFormat.sign(
    { v: 1, level: WIRE_LEVEL, credential: redeemInvite(invite, member, peer.id), addresses: [], sequence: 1 },
    peer.key
  )
  return { card, keys: [member, peer.key, keyPairFromSeed(invite.seed), await rig.honest.parts.context.memberKey()] }
}

export function reportBy({ parts: { network, context } }, accused, locator = '00'.repeat(32)) {
  const { member, peer } = accused.parts.network.me
  const reporter = network.roster.peer(network.me.peer).card.value.credential
  return reportFormat.sign(
    { v: 1, locator, owner: member, reporter, at: Date.now(), member, peer, slot: 0, kind: 'read', vote: false },
    context.keys.member
  )
}

/** Stores `content` for the hostile member. Gives what that member may rightly say in each protocol, as lists of frames. */
export async function conversationsIn(rig, content) {
  const { honest, target, hostile } = rig
  const signer = hostile.parts.context.keys.member
  const { id, holders } = await hostile.put(content)
  const { manifest, accessSeed, tagKey } = await catalogueEntryOf(hostile, id)
  const name = shareNameOf(manifest, holders.indexOf(target.id))
  const proof = proveAccess(accessFromSeed(accessSeed), hostile.id)
  const challenge = makeChallenge('full', random)
  const orderTo = (helper, recipient) =>
    orderFormat.sign(
      {
        v: 1,
        ...shareNameOf(manifest, holders.indexOf(helper.id)),
        signer: signer.publicKey,
        mix: [Uint8Array.of(1, 2)],
        recipient: recipient.id,
        target: name.slot,
        expiresAt: Date.now() + 86_400_000
      },
      signer
    )
  const pull = {
    step: 'pull',
    helpers: [honest, hostile].map(helper => ({ peer: helper.id, order: orderTo(helper, target) })),
    combine: [random(2), random(2)],
    streamChallenge: challenge
  }
  const granted = encodeManifest(
    grantTo(hostile.parts.context, { manifest, accessSeed, tagKey }, [target.parts.network.me.member], [])
  )
  const draft = await rig.draft()
  const stranger = await strangerTo(rig, false)
  const decree = decreeFormat.sign(
    { v: 1, swarm: honest.parts.network.roster.swarm.id, lineage: [], revoked: ['ab'.repeat(32)] },
    await honest.parts.context.memberKey()
  )
  const keepers = keeperListFormat.sign(
    { v: 1, swarm: decree.value.swarm, lineage: [], sequence: 1, keepers: [], dismissed: [name.owner] },
    await honest.parts.context.memberKey()
  )
  const facts = Object.entries({ decree, keepers, card: stranger.card, report: reportBy(hostile, honest) }).map(
    ([kind, { bytes }]) => ({ kind, bytes })
  )

  const link = linkFormat.sign(
    { v: 1, owner: signer.publicKey, slot: name.share, generation: 1, sequence: 1, at: 1 },
    signer
  )
  const head = headFormat.sign(
    {
      v: 1,
      owner: link.value.owner,
      vault: link.value.slot,
      machine: `12D3KooW${'a'.repeat(44)}`,
      sequence: 2,
      before: ['ab'.repeat(8)],
      at: 1,
      due: { at: 2, alarmAt: 3 },
      sealed: new Uint8Array(40)
    },
    signer
  )
  const revival = revivalFormat.sign({ v: 1, locator: name.locator, owner: name.owner, turn: 1 }, signer)
  const conversations = {
    [BIN.id]: ['list', 'time', 'empty'].map(action => [message(binRequest, { action })]),
    [OFFER.id]: [[message(offerRequest, name)], [message(offerRequest, {})]],
    [FIND.id]: [[message(findRequest, { proof })]],
    [PRESENCE.id]: [[message(presenceRequest, [name])]],
    [READ.id]: [
      [
        message(shareRequest, { ...name, proof }),
        message(pieceRequest, { segment: 0, fragments: [0, 1] }),
        message(pieceRequest, { segment: 1, fragments: [1], mix: random(1) })
      ]
    ],
    [AUDIT.id]: [
      [challenge, ...[1, 460].map(blocks => spotChallenge({ seed: random(32), blocks }))].map(each =>
        message(auditRequest, { ...name, proof, challenge: each })
      )
    ],
    [CHECK.id]: [[message(checkRequest, { ...name, proof, seed: random(32) })]],
    [INVENTORY.id]: INVENTORY_SCOPES.map(scope => [
      message(inventoryRequest, { scope, digest: name.share }),
      message(bucketRequest, [0, parseInt(name.locator.slice(0, 2), 16)])
    ]),
    [ANNOUNCE.id]: [[message(announcement, [name.locator])]],
    [HELP.id]: [[message(helpRequest, { order: orderTo(target, hostile) })]],
    [REACH.id]: [[message(reachRequest, { ports: [] })]],
    [COPIES.id]: [[message(runRequest, { v: 1 }), message(signRequest, { challenge: 'ab'.repeat(32) })]],
    [HEADS.id]: [[message(headsRequest, { vault: head.value.vault, known: [headTag(head)], heads: [head] })]],
    [LINK.id]: [[message(linkRequest, { ...link.value, record: link })]],
    [SYNC.id]: [[message(factIds, { ids: random(16) }), message(factBatch, facts), message(factBatch, [])]],
    [PLACEMENT.id]: [
      [message(news, { manifest: granted })],
      [message(news, { manifest: encodeManifest(manifest), confirmed: [name.share] })],
      [message(news, { locator: name.locator })],
      [message(news, { manifest: encodeManifest(withRevival(manifest, revival)) })],
      [
        message(news, {
          tombstone: tombstoneFormat.sign({ v: 1, locator: 'cd'.repeat(32), owner: name.owner }, signer)
        })
      ]
    ],
    [KEEP.id]: [
      [message(keepRequest, { kind: 'grant', manifest: granted })],
      [message(keepRequest, { kind: 'attend' })]
    ],
    [STORE.id]: [
      [
        message(storeRequest, { alpha: 2, expectedBytes: 5000 }),
        ...draft.pieces.map(bulk),
        message(storeStep, { step: 'commit', manifest: encodeManifest(draft.manifest), slot: 0 })
      ],
      [
        message(storeRequest, { alpha: 2, expectedBytes: 0, manifest: encodeManifest(manifest) }),
        ...[pull, { step: 'proofs' }, { step: 'challenge', challenge }].map(step => message(storeStep, step))
      ]
    ]
  }
  // A forged address would be dialled.
  return { conversations, manifest, pull, forge: forger([signer, ...stranger.keys], ['addresses']) }
}

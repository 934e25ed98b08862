import { readdirSync } from 'node:fs'
import fc from 'fast-check'
import { describe, expect, it } from 'vitest'
import { z } from 'zod'
import { frameHeader, FrameParser } from '../../node/swarm/streams/frame-parser.ts'
import { proveAccess } from '../../protocols/format/access-proof.ts'
import { fromCbor, toCbor } from '../../protocols/format/cbor.ts'
import { encodeManifest } from '../../protocols/format/manifest.ts'
import { makeChallenge } from '../../protocols/integrity/challenge.ts'
import { headFormat, headTag } from '../../protocols/vault/head.ts'
import { linkFormat } from '../../protocols/vault/link.ts'
import { claimFormat } from '../../protocols/wire/admit.ts'
import { emptyingFormat } from '../../protocols/wire/bin.ts'
import { signOfLifeFormat } from '../../protocols/wire/copies.ts'
import { MAX_REFUSAL_BYTES, Refusal } from '../../protocols/wire/protocol.ts'
import { mutants, randomFor, runsOf, verdicts } from './mutate.ts'
import { access, card, forge, invite, key, manifest, order, peer, share, swarm, tombstone } from './specimens.ts'

const modules = await Promise.all(
  readdirSync(new URL('../../protocols/wire', import.meta.url)).map(
    name => import(`../../protocols/wire/${name.slice(0, -3)}.ts`)
  )
)
const schemas = Object.fromEntries(modules.flatMap(Object.entries).filter(([, value]) => value instanceof z.ZodType))

const random = randomFor('wire')
const bytes = encodeManifest(manifest)
const challenge = makeChallenge('full', random)
const shareRequest = { proof: proveAccess(access, peer.id), owner: key.owner, slot: 0, share }
const link = linkFormat.sign(
  { v: 1, owner: key.owner, slot: share, generation: 1, sequence: 2, at: 3, sealed: random(64) },
  peer.key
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
  peer.key
)
const claim = claimFormat.sign({ v: 1, swarm: swarm.id, key: key.owner, from: peer.id, to: peer.id }, peer.key)
const SAMPLES = {
  greeting: [{ swarm: swarm.id, card }],
  claim: [{ claim }],
  opening: [{ swarm: swarm.id, card }, { claim }],
  claimAnswer: [{ enrolment: card.value.credential }, { admission: invite.admission }, { denied: 'expired' }],
  answer: [{ card }, { denied: 'revoked' }],
  auditRequest: [{ ...shareRequest, challenge }],
  binRequest: [{ action: 'list' }],
  binRows: [
    [
      { locator: key.locator, bytes: 1, ageMs: 2, tombstone },
      { locator: key.locator, bytes: 1, ageMs: 0, replaced: true }
    ]
  ],
  binNonce: [{ nonce: random(16) }],
  emptyingRequest: [
    {
      emptying: emptyingFormat.sign(
        { v: 1, holder: peer.id, nonce: random(16), locators: [key.locator], olderThanMs: 1 },
        peer.key
      )
    }
  ],
  emptyingAnswer: [{ freedBytes: 1 }],
  timeAnswer: [{ now: 1 }],
  runRequest: [{ v: 1 }],
  runAnswer: [{ run: key.locator, challenge: key.owner }],
  signRequest: [{ challenge: key.owner }],
  signOfLife: [{ sign: signOfLifeFormat.sign({ v: 1, run: key.locator, challenge: key.owner }, peer.key) }],
  findRequest: [shareRequest],
  findAnswer: [{ manifest: bytes, shares: [share] }, { tombstone }],
  headsRequest: [{ vault: head.value.vault, known: [headTag(head)], heads: [head] }],
  headsAnswer: [{ now: 1, heads: [head], lacking: [headTag(head)] }],
  linkRequest: [{ ...link.value, record: link }],
  linkAnswer: [{ record: link }, {}],
  helpRequest: [{ order }],
  keepRequest: [{ kind: 'grant', manifest: bytes }, { kind: 'attend' }],
  offerRequest: [key],
  offerAnswer: [
    {
      holding: true,
      freeBytes: 1,
      quotaBound: false,
      binnedBytes: 1,
      capacityBytes: 2,
      held: [{ owner: key.owner, bytes: 1, binnedBytes: 1 }]
    }
  ],
  news: [{ manifest: bytes, confirmed: [share] }, { tombstone }, { locator: key.locator }],
  presenceRequest: [[{ ...key, slot: 0, share }]],
  presenceAnswer: [[{ state: 'ok', digest: share, leaving: true }]],
  done: [{}],
  reachRequest: [{ ports: [4001] }],
  reachAnswer: [{ reached: true, seenAs: '127.0.0.1', port: 4001 }],
  shareRequest: [shareRequest],
  pieceRequest: [{ segment: 0, fragments: [0, 1], mix: random(2) }],
  storeRequest: [{ alpha: 2, expectedBytes: 1, manifest: bytes }],
  pullOutcome: [{ failed: [0], wrong: [1], whole: false, bytes: 1 }],
  storeStep: [
    {
      step: 'pull',
      helpers: [{ peer: peer.id, order }],
      combine: [random(1)],
      streamChallenge: challenge,
      correct: true
    },
    { step: 'challenge', challenge },
    { step: 'commit', manifest: bytes, slot: 0 }
  ],
  announcement: [[key.locator]],
  checkRequest: [{ ...shareRequest, seed: random(32) }],
  auditAnswer: [random(40), 'lost'],
  inventoryRequest: [{ scope: 'owns', digest: share }],
  inventoryAnswer: [{ buckets: random(4096), leaving: true }],
  bucketRequest: [[0, 255]],
  inventoryRow: [{ ...key, digest: share }],
  inventoryRows: [[{ ...key, digest: share }, { ...key, needsAttention: true }, key]],
  factIds: [{ ids: random(16) }],
  factBatch: [[{ kind: 'card', bytes: card.bytes }]]
}

it.each(Object.keys(schemas))('refuses a mutated %s, or reads a value that it can write again', async name => {
  expect(SAMPLES).toHaveProperty(name)
  const schema = schemas[name]
  for (const sample of SAMPLES[name]) {
    const { refused } = await verdicts(mutants(name, toCbor(schema, sample), 100, forge), input =>
      toCbor(schema, fromCbor(schema, input, 'message'))
    )
    expect(refused).toBeGreaterThan(0)
  }
})

describe('the frame parser', () => {
  const protocol = { maxMessageBytes: 40, maxBulkBytes: 300 }
  const limits = [40, 300, 0, MAX_REFUSAL_BYTES]
  const frames = fc.array(
    fc
      .nat(3)
      .chain(kind =>
        fc.record({ kind: fc.constant(kind), bytes: fc.uint8Array({ maxLength: limits[kind], size: 'max' }) })
      )
  )
  const cuts = fc.array(fc.integer({ min: 1, max: 50 }), { minLength: 1 })
  const wireOf = list => Buffer.concat(list.flatMap(({ kind, bytes }) => [frameHeader(kind, bytes.length), bytes]))

  function feed(wire, sizes, parser = new FrameParser(protocol), found = []) {
    for (let at = 0, i = 0; at < wire.length; at += sizes[i++ % sizes.length])
      parser.push(wire.subarray(at, at + sizes[i % sizes.length]), frame => found.push(frame))
    return { found, midFrame: parser.midFrame }
  }

  it('gives the whole frames of any prefix, however it is cut up, and knows if more is due', () => {
    fc.assert(
      fc.property(frames, cuts, fc.nat(), (list, sizes, end) => {
        const wire = wireOf(list).subarray(0, end % (wireOf(list).length + 1))
        const { found, midFrame } = feed(wire, sizes)
        expect(found).toHaveLength(list.filter((_, i) => wireOf(list.slice(0, i + 1)).length <= wire.length).length)
        expect(wire.subarray(0, wireOf(found).length).equals(wireOf(found))).toBe(true)
        expect(midFrame).toBe(wireOf(found).length < wire.length)
      }),
      runsOf(300)
    )
  })

  it('refuses an unknown kind or an excess length on the header alone', () => {
    fc.assert(
      fc.property(
        frames,
        cuts,
        fc.oneof(fc.nat(4), fc.nat(255)),
        fc.oneof(fc.nat(1), fc.nat(2 ** 24 - 302)),
        (list, sizes, kind, excess) => {
          const found = []
          expect(() =>
            feed(
              Buffer.concat([wireOf(list), frameHeader(kind, (limits[kind] ?? -1) + 1 + excess)]),
              sizes,
              undefined,
              found
            )
          ).toThrow(Refusal)
          expect(found).toHaveLength(list.length)
        }
      ),
      runsOf(300)
    )
  })
})

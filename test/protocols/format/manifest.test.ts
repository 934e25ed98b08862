import { describe, expect, it } from 'vitest'
import { chooseCode } from '../../../protocols/coding/codes.ts'
import { seededRandom, shuffled } from '../../../protocols/coding/random.ts'
import { accessOf, rootKeyOf } from '../../../protocols/format/content-id.ts'
import { grantFormat } from '../../../protocols/format/grant.ts'
import {
  headerFormat,
  openNote,
  rootUnder,
  sealNote,
  slotGroupsOf,
  tagCheckOf
} from '../../../protocols/format/header.ts'
import { rowBytesFor } from '../../../protocols/format/layout.ts'
import {
  encodeManifest,
  holdersOf,
  manifestDigest,
  mergeManifests,
  parseManifest,
  peekManifest,
  withRecord
} from '../../../protocols/format/manifest.ts'
import { openRoot, sealRoot } from '../../../protocols/format/root.ts'
import { seal, unseal } from '../../../protocols/format/seal.ts'
import { hashOf } from '../../../protocols/format/signed.ts'
import { openRows, recordFormat, shareIdOf, signRecord } from '../../../protocols/format/slot-record.ts'
import { isTombstoneOf, tombstoneFormat } from '../../../protocols/format/tombstone.ts'
import { keysOf, mutations, peerOf, refusal, unlessRefused } from './samples.ts'

const ownerKeys = keysOf('owner')
const [owner, keeper, stranger] = [ownerKeys.member, keysOf('keeper').member, keysOf('stranger').member]
const code = chooseCode({}, 3)
const NO_CONTEXT = new Uint8Array(0)

function makeObject(seed, rootChanges = {}) {
  const random = seededRandom(seed)
  const shape = { code: code.spec, rowBytes: rowBytesFor(code), dataBytes: 1000, indexBytes: 200 }
  const root = { v: 1, owner: owner.publicKey, key: random(32), shape, indexDigests: [random(32)], ...rootChanges }
  const { id, sealed } = sealRoot(root, random)
  const access = accessOf(id)
  const note = { id, nonce: random(16), storedAt: 1_700_000_000_000, name: new TextEncoder().encode('secret plans') }
  const header = headerFormat.sign(
    {
      v: 1,
      locator: access.locator,
      owner: owner.publicKey,
      shape,
      allocation: [1, 1, 1],
      root: sealed,
      note: sealNote(note, ownerKeys, access.locator, random),
      tagCheck: tagCheckOf(ownerKeys.tagKey(note.nonce))
    },
    owner
  )
  const rows = code.drawRows(random)
  const record = (slot, fields = {}, signer = owner) =>
    signRecord(
      {
        header: hashOf(header),
        slot,
        epoch: 0,
        generation: 0,
        peer: peerOf(`peer ${slot}`).id,
        member: stranger.publicKey,
        ...fields
      },
      rows[slot],
      access,
      signer,
      random
    )
  const grant = (fields, signer = owner) =>
    grantFormat.sign(
      { v: 1, header: hashOf(header), epoch: 1, keepers: [], former: [], standing: [], paired: [], ...fields },
      signer
    )
  return {
    random,
    id,
    root,
    access,
    note,
    header,
    rows,
    record,
    grant,
    manifest: { v: 1, header, records: [0, 1, 2].map(slot => record(slot)) }
  }
}

const { random, id, root, access, note, header, rows, record, grant, manifest } = makeObject('object')
const other = makeObject('another object')
const granted = { ...manifest, grant: grant({ keepers: [keeper.publicKey] }) }
const repaired = withRecord(granted, record(1, { epoch: 1, generation: 1 }, keeper))
const received = (sent, known?) => parseManifest(encodeManifest(sent), known)

describe('the root', () => {
  it('opens with its ID, and with no other', () => {
    expect([rootUnder(header.value, id), rootUnder(header.value, other.id)]).toEqual([root, undefined])
  })

  it('does not open after any damage', () => {
    expect(mutations(header.value.root, 300).filter(sealed => openRoot(id, sealed) !== undefined)).toEqual([])
  })

  it('cannot be replaced by someone who knows the ID', () => {
    const theirs = unseal(rootKeyOf(other.id), other.header.value.root, NO_CONTEXT)
    expect(openRoot(id, seal(rootKeyOf(id), theirs, NO_CONTEXT, random))).toBeUndefined()
  })

  it('vouches for the owner and the shape in the header', () => {
    expect(rootUnder({ ...header.value, owner: stranger.publicKey }, id)).toBeUndefined()
    expect(rootUnder({ ...header.value, shape: { ...root.shape, dataBytes: 999 } }, id)).toBeUndefined()
  })

  it('needs one hash for each index segment', () => {
    const crafted = makeObject('crafted', { indexDigests: [random(32), random(32)] })
    expect(() => rootUnder(crafted.header.value, crafted.id)).toThrow(refusal('bad-format'))
  })
})

describe('the header', () => {
  it('has a note that only the owner opens, and only under its own locator', () => {
    expect(openNote(header.value, ownerKeys)).toEqual(note)
    expect(openNote(header.value, keysOf('stranger'))).toBeUndefined()
    expect(openNote({ ...other.header.value, note: header.value.note }, ownerKeys)).toBeUndefined()
  })

  it('hides the length of the name, up to the longest', () => {
    const longest = { ...note, name: new Uint8Array(255), digest: 'ab'.repeat(32), storedAt: Number.MAX_SAFE_INTEGER }
    const sealed = sealNote(longest, ownerKeys, access.locator, random)
    expect(sealed).toHaveLength(header.value.note.length)
    expect(openNote({ ...header.value, note: sealed }, ownerKeys)).toEqual(longest)
  })

  it('gives each slot its group', () => {
    expect(slotGroupsOf([3, 2, 1])).toEqual([0, 0, 0, 1, 1, 2])
  })
})

describe('a record', () => {
  const { value } = manifest.records[1]

  it('opens its rows with the access key, and with no other', () => {
    expect([
      openRows(value, access, code),
      openRows(value, other.access, code),
      openRows(value, access, chooseCode({}, 11))
    ]).toEqual([rows[1], undefined, undefined])
  })

  it.each(
    Object.entries({
      header: hashOf(other.header),
      slot: 2,
      epoch: 1,
      generation: 1,
      peer: peerOf('other').id,
      member: keeper.publicKey,
      signer: keeper.publicKey
    })
  )('binds its rows to its %s', (field, changed) => {
    expect(openRows({ ...value, [field]: changed }, access, code)).toBeUndefined()
  })
})

describe('a manifest', () => {
  it('reads back as it was written', () => {
    for (const sent of [manifest, granted, repaired]) expect(manifestDigest(received(sent))).toBe(manifestDigest(sent))
    expect(peekManifest(encodeManifest(repaired))).toMatchObject({ locator: access.locator, owner: owner.publicKey })
    expect(holdersOf(received(repaired))).toEqual([0, 1, 2].map(slot => peerOf(`peer ${slot}`).id))
  })

  it('shows a holder no ID, key, name or row', () => {
    const bytes = Buffer.from(encodeManifest(manifest))
    expect(
      [id.subarray(4), root.key, note.name, access.seed, Buffer.concat(rows[0])].filter(secret =>
        bytes.includes(secret)
      )
    ).toEqual([])
  })

  it('is refused after any damage, even by a peer that knows the original', () => {
    expect(
      mutations(encodeManifest(repaired), 800).filter(
        bytes => unlessRefused(() => parseManifest(bytes, repaired)) !== undefined
      )
    ).toEqual([])
  })

  const [first, second, third] = manifest.records
  it.each(
    Object.entries({
      'a header signed by a stranger': { ...manifest, header: headerFormat.sign(header.value, stranger) },
      'the header of another object': { ...manifest, header: other.header },
      'two records swapped': { ...manifest, records: [second, first, third] },
      'one record twice': { ...manifest, records: [first, first, third] },
      'a record missing': { ...manifest, records: [first, second] },
      'a record of another object': withRecord(manifest, other.manifest.records[1]),
      'a record by a stranger': withRecord(granted, record(1, {}, stranger)),
      'a record forged in the name of the owner': withRecord(
        manifest,
        recordFormat.sign({ ...second.value, generation: 9 }, stranger)
      ),
      'a record from an epoch to come': withRecord(granted, record(1, { epoch: 2 }, keeper)),
      'the record of a keeper without the grant': withRecord(manifest, record(1, {}, keeper)),
      'the record of a keeper who was removed': { ...repaired, grant: grant({ epoch: 2, former: [keeper.publicKey] }) },
      'a grant that the keeper signed': { ...repaired, grant: grant({ keepers: [keeper.publicKey] }, keeper) },
      'a grant for another object': { ...repaired, grant: other.grant({ keepers: [keeper.publicKey] }) }
    })
  )('is refused with %s', (_, forged) => {
    for (const known of [undefined, manifest, repaired])
      expect(() => received(forged, known)).toThrow(refusal('bad-format'))
  })

  it('keeps a record of a removed keeper if the new grant lists its share', () => {
    const standing = { ...repaired, grant: grant({ epoch: 2, standing: repaired.records.map(shareIdOf) }) }
    expect(received(standing).records[1].value.signer).toBe(keeper.publicKey)
  })
})

describe('merging', () => {
  it('takes the newest record of each slot: by epoch, then generation, then share ID', () => {
    const rivals = [record(2, { generation: 1 }), record(2, { generation: 1 })].sort((a, b) =>
      shareIdOf(a) < shareIdOf(b) ? -1 : 1
    )
    const newest = [record(0, { generation: 2 }), repaired.records[1], rivals[1]]
    const versions = [
      repaired,
      ...[record(0, { generation: 1 }), newest[0], record(1, { generation: 7 }), ...rivals].map(each =>
        withRecord(manifest, each)
      )
    ]
    for (let round = 0; round < 30; round++) {
      expect(received(shuffled(random, versions).reduce(mergeManifests), repaired).records.map(shareIdOf)).toEqual(
        newest.map(shareIdOf)
      )
    }
  })

  it('returns mine itself when theirs is older, the same, or of another object', () => {
    for (const theirs of [manifest, received(repaired), withRecord(other.manifest, other.record(0, { generation: 5 }))])
      expect(mergeManifests(repaired, theirs)).toBe(repaired)
  })

  it('drops what a keeper signed after it was removed', () => {
    const removed = {
      ...repaired,
      grant: grant({ epoch: 2, former: [keeper.publicKey], standing: repaired.records.map(shareIdOf) })
    }
    const late = withRecord(repaired, record(0, { epoch: 1, generation: 99 }, keeper))
    expect([mergeManifests(late, removed), mergeManifests(removed, late)].map(manifestDigest)).toEqual(
      [removed, removed].map(manifestDigest)
    )
  })

  it('settles two grants of one epoch the same way on both sides', () => {
    const rival = { ...manifest, grant: grant({ keepers: [stranger.publicKey] }) }
    expect(manifestDigest(received(mergeManifests(repaired, rival)))).toBe(
      manifestDigest(mergeManifests(rival, repaired))
    )
  })
})

it('takes a tombstone only from the owner, for that object', () => {
  const tombstone = signer => tombstoneFormat.sign({ v: 1, locator: access.locator, owner: owner.publicKey }, signer)
  expect(isTombstoneOf(tombstone(owner), header.value)).toBe(true)
  expect(isTombstoneOf(tombstone(keeper), header.value)).toBe(false)
  expect(isTombstoneOf(tombstone(owner), other.header.value)).toBe(false)
  // A header has a tombstone's fields and the owner's signature. Only the label differs.
  expect(isTombstoneOf(header, header.value)).toBe(false)
})

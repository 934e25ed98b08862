import { decode, encode } from 'cborg'
import { describe, expect, it } from 'vitest'
import { range } from '../../protocols/coding/subsets.ts'
import { fromCbor } from '../../protocols/format/cbor.ts'
import {
  contentIdOf,
  formatContentId,
  parseContentId,
  splitReference,
  rootKeyOf
} from '../../protocols/format/content-id.ts'
import { cardFormat, isValidCard } from '../../protocols/format/credential.ts'
import { formatContact, formatExpiringInvite, parseWayIn } from '../../protocols/format/contact.ts'
import { decreeFormat, isValidDecree } from '../../protocols/format/decree.ts'
import { TreeCheck } from '../../protocols/format/entry.ts'
import { openNote, rootUnder } from '../../protocols/format/header.ts'
import { formatInvite, parseInvite } from '../../protocols/format/invite.ts'
import { isValidKeeperList, keeperListFormat } from '../../protocols/format/keeper-list.ts'
import { Layout, MAX_PIECE_BYTES } from '../../protocols/format/layout.ts'
import {
  encodeManifest,
  MAX_MANIFEST_BYTES,
  mergeManifests,
  parseManifest,
  peekManifest
} from '../../protocols/format/manifest.ts'
import { INDEX_SALT_BYTES, IndexReader, IndexWriter } from '../../protocols/format/object-index.ts'
import { pairingFormat } from '../../protocols/format/pairing.ts'
import { fromPasted, toPasted } from '../../protocols/format/pasted.ts'
import { orderFormat } from '../../protocols/format/repair-order.ts'
import { isValidReport, reportFormat } from '../../protocols/format/report.ts'
import { openRoot } from '../../protocols/format/root.ts'
import { seal, unseal } from '../../protocols/format/seal.ts'
import { openRows } from '../../protocols/format/slot-record.ts'
import { isTombstoneOf, tombstoneFormat } from '../../protocols/format/tombstone.ts'
import { makeChallenge, picksOf } from '../../protocols/integrity/challenge.ts'
import { refusal } from '../protocols/format/samples.ts'
import { damage, mutants, randomFor, scaled, signAs, verdicts } from './mutate.ts'
import {
  access,
  card,
  decree,
  forge,
  id,
  invite,
  keeper,
  keeperList,
  key,
  makeObject,
  manifest,
  manifestAround,
  order,
  owner,
  ownerKeys,
  report,
  swarm,
  tombstone
} from './specimens.ts'

const random = randomFor('formats')
const NOTHING = new Uint8Array(0)
const header = manifest.header.value
const bodyOf = signed => signed.bytes.subarray(64)

/** Some mutants must pass, or the fuzz has not got past the signatures and checksums. */
async function survives(inputs, parse) {
  const { taken, refused } = await verdicts(inputs, parse)
  expect(taken).toBeGreaterThan(0)
  expect(refused).toBeGreaterThan(0)
}

/** Uses a manifest as a reader and a holder would. */
function use(bytes) {
  peekManifest(bytes)
  const parsed = parseManifest(bytes, manifest)
  const layout = new Layout(parsed.header.value.shape)
  for (const segment of [0, layout.segments - 1])
    expect(layout.code.spec.alpha * layout.fragmentBytes(segment)).toBeLessThanOrEqual(MAX_PIECE_BYTES)
  for (const depth of ['sampled', 'full'])
    expect(picksOf(makeChallenge(depth, random), layout, layout.code.spec.alpha).next().value.segment).toBeLessThan(
      layout.segments
    )
  for (const { value } of parsed.records) openRows(value, access, layout.code)
  return encodeManifest(mergeManifests(manifest, parsed))
}

it.each([
  ['card', cardFormat, card, parsed => isValidCard(parsed, swarm)],
  ['decree', decreeFormat, decree, parsed => isValidDecree(parsed, swarm)],
  ['list of keepers', keeperListFormat, keeperList, parsed => isValidKeeperList(parsed, swarm)],
  ['report', reportFormat, report, parsed => isValidReport(parsed, swarm)],
  ['repair order', orderFormat, order, parsed => orderFormat.isSignedBy(parsed, parsed.value.signer)],
  ['tombstone', tombstoneFormat, tombstone, parsed => isTombstoneOf(parsed, parsed.value)]
])('takes or refuses a mutated %s', async (name, format, sample, isValid) => {
  await survives(mutants(name, encode(sample.bytes), 300, forge), bytes =>
    isValid(fromCbor(format.schema, bytes, name))
  )
})

describe('a manifest', () => {
  it('is usable or refused after any mutation', async () => {
    await survives(mutants('manifest', encodeManifest(manifest), 600, forge), use)
  })

  it.each(['rlnc', 'mbr', 'msr', 'rskr'])(
    'is usable or refused whatever its owner signs in the header of an %s object',
    async code => {
      const sample = makeObject({ code }).manifest
      await survives(mutants(code, bodyOf(sample.header), 200), body => use(manifestAround(body, sample)))
    }
  )

  it('has its code looked at only after its signature, and is refused without a search for advice', () => {
    const fields = decode(bodyOf(manifest.header))
    const body = encode({
      ...fields,
      shape: {
        ...fields.shape,
        code: { ...fields.shape.code, name: 'rskr', n: 23, k: 22, d: 22, alpha: 22, secrecy: 21, liars: 2 ** 40 }
      }
    })
    expect(() => parseManifest(manifestAround(body, manifest, keeper))).toThrow(refusal('bad-format'))
    expect(() => parseManifest(manifestAround(body, manifest))).toThrow(
      refusal('bad-code', /^Liars must be fewer (?!.*Try)/)
    )
  })

  it('cannot be merged into one that is too large to send', () => {
    const padded = () =>
      pairingFormat.schema.parse(
        signAs('pairing', owner, encode({ ...decode(bodyOf(manifest.pairings[0])), padding: random(1800) }))
      )
    const offer = count =>
      parseManifest(
        encodeManifest({
          ...manifest,
          pairings: range(count)
            .map(padded)
            .sort((a, b) => Buffer.compare(a.bytes, b.bytes))
        }),
        manifest
      )
    const merged = range(5)
      .map(() => offer(90))
      .reduce(mergeManifests, manifest)
    expect(merged.pairings).toHaveLength(91)
    expect(encodeManifest(merged).length).toBeLessThan(MAX_MANIFEST_BYTES)
    expect(() => offer(140)).toThrow(refusal('bad-format'))
  })
})

it('takes or refuses a mutated root that is sealed under its own ID', async () => {
  await survives(mutants('root', unseal(rootKeyOf(id), header.root, NOTHING), 600), bytes => {
    const forged = contentIdOf(bytes)
    const root = seal(rootKeyOf(forged), bytes, NOTHING, random)
    return rootUnder({ ...header, root, shape: openRoot(forged, root).shape }, forged)
  })
})

it("takes or refuses a mutated owner's note", async () => {
  const locator = Buffer.from(key.locator, 'hex')
  const padded = Buffer.from(unseal(ownerKeys.noteKey, header.note, locator))
  await survives(mutants('note', padded.subarray(2, 2 + padded.readUInt16BE()), 300), bytes =>
    openNote(
      {
        ...header,
        note: seal(
          ownerKeys.noteKey,
          Buffer.concat([Buffer.of(bytes.length >> 8, bytes.length), bytes]),
          locator,
          random
        )
      },
      ownerKeys
    )
  )
})

it('takes or refuses a mutated invite under a fresh checksum', async () => {
  await survives(mutants('invite', fromPasted('invite', formatInvite(invite)), 300, forge), bytes =>
    parseInvite(toPasted('invite', bytes))
  )
})

it.each([
  ['contact', formatContact],
  ['invite', formatExpiringInvite]
])('takes or refuses a mutated %s that carries no admission', async (kind, format) => {
  await survives(mutants(kind, fromPasted(kind, format(invite)), 300), bytes => parseWayIn(toPasted(kind, bytes)))
})

it('takes or refuses a damaged ID, before its checksum or after', async () => {
  await survives(range(scaled(300)), () => parseContentId(toPasted('id', damage(random, id))))
  await survives(range(scaled(300)), () =>
    parseContentId(
      splitReference(damage(random, Buffer.from(`"${formatContentId(id)}/some/path/to/a/file"`)).toString()).head
    )
  )
  expect(() => parseContentId(splitReference(`"${' '.repeat(2_000_000)}x`).head)).toThrow(refusal('bad-id'))
})

describe('an index', () => {
  const writer = new IndexWriter()
  const common = { mode: 0o644, mtimeMs: 1, offset: 0, size: 0 }
  writer.addDigest(random(32))
  for (const entry of [
    { path: '', type: 'folder' },
    { path: 'a', type: 'file', size: 600 },
    { path: 'b', type: 'file', offset: 600, size: 400 },
    { path: 'c', type: 'symlink', target: 'a', offset: 1000 }
  ])
    writer.addEntry({ ...common, ...entry })
  const [, contents, digest, page] = writer.finish('tree')

  async function walk(contents, page) {
    const bytes = Buffer.concat([Buffer.alloc(4), contents, digest, page])
    bytes.writeUInt32BE(contents.length)
    const index = await IndexReader.open(
      async (offset, length) => {
        expect(offset + length).toBeLessThanOrEqual(bytes.length)
        return bytes.subarray(offset, offset + length)
      },
      new Layout({ ...header.shape, indexBytes: bytes.length + INDEX_SALT_BYTES })
    )
    const [check, top] = [new TreeCheck('bad-format'), await index.find('')]
    if (top === undefined) return undefined
    check.add(top)
    let size = 0
    for await (const entry of index.beneath('')) {
      check.add(entry)
      size += entry.size
    }
    expect(size).toBeLessThanOrEqual(header.shape.dataBytes)
    return await index.digest(0)
  }

  it('with mutated contents is refused, or read within its bounds', async () => {
    await survives(mutants('contents', contents, 400), bytes => walk(bytes, page))
  })

  it('with a mutated page is refused, or lists no more than the object holds', async () => {
    await survives(mutants('page', page, 800), bytes =>
      walk(encode({ ...decode(contents), pages: [[NOTHING, bytes.length]] }), bytes)
    )
  })
})

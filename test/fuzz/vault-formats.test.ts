// Tree pages, versions and journals are mutated beside their other tests, in test/protocols/vault.
import { brotliCompressSync, constants } from 'node:zlib'
import { encode } from 'cborg'
import { expect, it } from 'vitest'
import { keptVersions } from '../../node/vaults/state/kept-versions.ts'
import { range } from '../../protocols/coding/subsets.ts'
import { fromCbor, toCbor } from '../../protocols/format/cbor.ts'
import { fromPasted, toPasted } from '../../protocols/format/pasted.ts'
import { seal, unseal } from '../../protocols/format/seal.ts'
import { anyVaultNote } from '../../protocols/format/vault-note.ts'
import { openChunk } from '../../protocols/vault/chunk.ts'
import { MAX_CHUNK_BYTES } from '../../protocols/vault/chunker.ts'
import { isFolded, NOTHING_FOLDED, openFoldState, sealFoldState, withFolded } from '../../protocols/vault/fold-state.ts'
import { factsOf, headContent, mergeHistories } from '../../protocols/vault/history.ts'
import { formatLink, linkFormat, parseLink, sealVersionId, versionIdIn } from '../../protocols/vault/link.ts'
import { MiB } from '../support/data.ts'
import { damage, mutants, randomFor, scaled, signAs, verdicts } from './mutate.ts'
import { id, owner, peer } from './specimens.ts'

const random = randomFor('vault formats')
const key = random(32)
const link = { owner: owner.publicKey, slot: 'ab'.repeat(16), generation: 1, key }
const sealedChunk = body => seal(key, body, new Uint8Array(0), random)
const damaged = bytes => range(scaled(300)).map(() => damage(random, bytes))

async function survives(inputs, parse) {
  const { taken, refused } = await verdicts(inputs, parse)
  expect([taken > 0, refused > 0]).toEqual([true, true])
}

it('takes or refuses a damaged link, before its checksum or after', async () => {
  await survives(damaged(fromPasted('link', formatLink(link))), bytes => parseLink(toPasted('link', bytes)))
  for (const text of damaged(Buffer.from(formatLink(link))))
    await verdicts([text.toString()], each => expect(parseLink(each)).toEqual(parseLink(formatLink(link))))
})

it('gets from a mutated link record the ID that was sealed, or none', async () => {
  const statement = { v: 1, owner: link.owner, slot: link.slot, generation: 1, sequence: 7, at: 1 }
  const { bytes } = linkFormat.sign({ ...statement, sealed: sealVersionId(link, id, random) }, owner)
  await survives(mutants('link', bytes.subarray(64), 400), body => {
    const found = versionIdIn(fromCbor(linkFormat.schema, encode(signAs('link', owner, body)), 'link'), link)
    if (found !== undefined) expect([...found]).toEqual([...id])
    return found
  })
})

it.each([
  { kind: 'vault', sequence: 1, name: 'photos', writer: peer.id, flags: { n: 3, allocation: [2, 1] } },
  { kind: 'version', sequence: 1, at: 1, size: 1, files: 1, digest: link.slot, droppedAt: 0 },
  { kind: 'journal', stream: 'cd'.repeat(8), sequence: 2, after: { stream: 'cd'.repeat(8), sequence: 1 } }
])("takes or refuses a mutated note of a vault's $kind", async note => {
  const bytes = toCbor(anyVaultNote, { v: 1, id: link.slot, ...note })
  await survives(mutants(note.kind, bytes, 300), mutant => fromCbor(anyVaultNote, mutant, 'note'))
})

it('takes or refuses a mutated history, and works out its versions', async () => {
  const note = { v: 1, id: link.slot, kind: 'version', sequence: 1, at: 1, size: 1, files: 1, digest: link.slot }
  const records = ['a', 'b', 'c'].map(digit => ({
    id,
    locator: digit.repeat(64),
    note: { ...note, parents: ['a'.repeat(16)], holds: 'loss' }
  }))
  const schedule = { sequence: 1, machine: peer.id, everyMs: 1000, atMinute: 5, keep: { timeZone: 'UTC' } }
  const recent = mergeHistories([
    ...records.map(factsOf),
    { schedule, run: { sequence: 1, at: 1, changes: 1, losses: [] } }
  ])
  await survives(mutants('history', toCbor(headContent, { v: 1, recent, pages: [], absorbed: [] }), 600), mutant =>
    keptVersions(fromCbor(headContent, mutant, 'history').recent, owner.publicKey)
  )
})

it('takes or refuses a mutated mark of what is folded', async () => {
  const [name, context] = [{ stream: 'cd'.repeat(8), sequence: 5 }, Buffer.from('folded')]
  const mark = { ...withFolded(NOTHING_FOLDED, [name]), uploads: [link.slot], pinned: [4] }
  await survives(mutants('mark', unseal(key, sealFoldState(key, mark, random), context), 300), plain =>
    isFolded(openFoldState(key, seal(key, plain, context, random)), name)
  )
})

it('opens a damaged chunk to no more than its size, or refuses it', async () => {
  const body = Buffer.concat([Buffer.of(1), brotliCompressSync(Buffer.from(range(300).join(' ')))])
  await survives(damaged(body), async bytes => {
    const plain = await openChunk(key, sealedChunk(bytes), 1100)
    expect(plain.length).toBeLessThanOrEqual(1100)
    return plain
  })
})

it.each([1000, MAX_CHUNK_BYTES])('stops unpacking a bomb at the %i bytes that a chunk may have', async size => {
  const bomb = brotliCompressSync(Buffer.alloc(128 * MiB), { params: { [constants.BROTLI_PARAM_QUALITY]: 2 } })
  await expect(openChunk(key, sealedChunk(Buffer.concat([Buffer.of(1), bomb])), size)).rejects.toMatchObject({
    code: 'bad-format',
    cause: { code: 'ERR_BUFFER_TOO_LARGE' }
  })
})

// What a thief can sign about objects and their shares.
import { originalOf } from '../../../node/objects/catalogue/summary.ts'
import { encodeSegment } from '../../../node/objects/place/encoder.ts'
import { SlotUpload } from '../../../node/objects/place/slot-upload.ts'
import { choosePlacement, storeObject } from '../../../node/objects/write/store-object.ts'
import { storeVaultObject } from '../../../node/vaults/write/store-vault-object.ts'
import { grantFormat } from '../../../protocols/format/grant.ts'
import { headerFormat } from '../../../protocols/format/header.ts'
import { accessFromSeed, keyPairFromSeed } from '../../../protocols/format/keys.ts'
import { Layout } from '../../../protocols/format/layout.ts'
import { epochOf, holdersOf, withRecord, withRevival } from '../../../protocols/format/manifest.ts'
import { hashOf } from '../../../protocols/format/signed.ts'
import { MAX_GENERATION, shareIdOf, signRecord } from '../../../protocols/format/slot-record.ts'
import { revivalFormat } from '../../../protocols/format/tombstone.ts'
import { eraOfSigner, eraStart } from '../../../protocols/format/warrant.ts'
import { ATTEMPT_TIERS, carriedOffset, widerId } from '../../../protocols/format/wider.ts'
import { Tagger } from '../../../protocols/integrity/tags.ts'
import { LAST_TURN } from './thief.ts'

const KB = 1024
const memberOf = machine => machine.member.keys.member.publicKey

/** Shares that agree with each other and pass every audit, and decode to noise. */
function garbageFor({ chance }, { manifest, tagKey }) {
  const layout = new Layout(manifest.header.value.shape)
  const { code } = layout
  const [rows, tagger] = [code.drawRows(chance.bytes), new Tagger(tagKey, code.sourceRows)]
  const segments = Array.from({ length: layout.segments }, (_, segment) =>
    encodeSegment(code, rows, tagger, segment, chance.bytes(layout.rowBytes(segment) * code.sourceRows))
  )
  return { layout, rows, piecesOf: slot => segments.map(pieces => pieces[slot]) }
}

/** `repairs` is the manifest to show for a repair. The helper takes a share whoever sends it. */
async function upload(thief, sender, holder, { layout, piecesOf }, manifest, slot, repairs?) {
  const { alpha } = layout.code.spec
  return await thief.attempt(async () => {
    if (holder === thief.helper) {
      const { holdings } = holder.peer.parts.holder
      const share = await holdings.store.begin(alpha)
      for (const piece of piecesOf(slot)) await share.append(piece)
      return await holdings.commit(share, manifest, slot, async () => {}).finally(() => share.discard())
    }
    const terms = { alpha, expectedBytes: layout.shareBytes, manifest: repairs }
    const share = await SlotUpload.open(sender, slot, { peer: holder.id, member: memberOf(holder) }, terms)
    for (const piece of piecesOf(slot)) await share.push(piece)
    await share.commit(manifest).finally(() => share.close())
  })
}

/** Rebuilds every slot as garbage, and confirms that, so that the true shares seem to be needless. */
async function spoil(thief, entry, signer, sender, generationAfter) {
  const { chance, world } = thief
  await thief.publish(entry, entry.manifest)
  const [garbage, access] = [garbageFor(thief, entry), accessFromSeed(entry.accessSeed)]
  const [start, confirmed] = [chance.below(world.running.length), []]
  let { manifest } = entry
  for (const [slot, { value: before }] of entry.manifest.records.entries()) {
    const holder = world.running[(start + slot) % world.running.length]
    const place = { header: before.header, slot, peer: holder.id, member: memberOf(holder) }
    const rank = { epoch: epochOf(manifest), generation: generationAfter(before.generation) }
    const record = signRecord({ ...place, ...rank }, garbage.rows[slot], access, signer, chance.bytes)
    thief.garbage.add(shareIdOf(record))
    if (!(await upload(thief, sender, holder, garbage, withRecord(manifest, record), slot, manifest))) continue
    manifest = withRecord(manifest, record)
    confirmed.push(shareIdOf(record))
  }
  await thief.publish(entry, manifest, confirmed)
}

const next = generation => Math.min(MAX_GENERATION, generation + 1)

async function spoilSome(thief, generationAfter) {
  for (const entry of thief.some(thief.loot))
    await spoil(thief, entry, thief.keys.member, thief.context, generationAfter)
}

/** Another header for the same ID, with garbage on the helper and on the holders that have nothing of it. */
async function plantTwin(thief, entry, changes) {
  const { chance, world, helper } = thief
  const holders = world.running.filter(each => each === helper || !holdersOf(entry.manifest).includes(each.id))
  if (holders.length === 0) return
  const [garbage, access] = [garbageFor(thief, entry), accessFromSeed(entry.accessSeed)]
  const once = keyPairFromSeed(chance.bytes(32))
  const fields = { ...entry.manifest.header.value, once: once.publicKey, ...changes }
  const header = headerFormat.sign(fields, thief.keys.member)
  const holderOf = slot => holders[slot % holders.length]
  const records = garbage.rows.map((rows, slot) => {
    const place = { header: hashOf(header), slot, peer: holderOf(slot).id, member: memberOf(holderOf(slot)) }
    const signer = { publicKey: thief.owner, sign: once.sign }
    return signRecord({ ...place, epoch: 0, generation: 0 }, rows, access, signer, chance.bytes)
  })
  const manifest = { v: 1, header, records }
  for (const slot of records.keys()) await upload(thief, thief.context, holderOf(slot), garbage, manifest, slot)
  await thief.publish({}, manifest)
}

async function* fileOf(bytes) {
  yield { path: '', type: 'file', mode: 0o600, mtimeMs: null, content: [bytes] }
}

export const OBJECT_ACTS = {
  async 'tombstones everything'(thief) {
    const byHand = thief.chance.pick([true, undefined])
    for (const entry of thief.loot) await thief.bury(entry, { byHand })
  },

  async 'tombstones only packs'(thief) {
    for (const entry of thief.some(thief.loot.filter(({ own }) => own.vault?.kind === 'pack'))) await thief.bury(entry)
  },

  async 'tombstones at a few holders'(thief) {
    const few = thief.world.running.filter(() => thief.chance.happens(0.4))
    for (const entry of thief.loot) await thief.bury(entry, {}, few)
  },

  /** The owner's own, from before it undid those removals. */
  async 'passes on stale tombstones'(thief, { promises }) {
    for (const { state, tombstones = [] } of [...promises.values()])
      for (const tombstone of state === 'kept' ? tombstones : []) await thief.tell({ tombstone })
  },

  async 'says that copies were recoded'(thief) {
    for (const entry of thief.some(thief.loot)) await thief.bury(entry, { widened: true })
  },

  async 'calls things scrap'(thief) {
    for (const entry of thief.some(thief.loot)) {
      await plantTwin(thief, entry, { scrap: true })
      await thief.bury(entry)
    }
  },

  async 'signs second headers'(thief) {
    const changes = thief.chance.pick([{}, {}, { note: thief.chance.bytes(480) }])
    for (const entry of thief.some(thief.loot)) await plantTwin(thief, entry, changes)
  },

  'confirms garbage': thief => spoilSome(thief, next),
  'confirms garbage of the last generation': thief => spoilSome(thief, () => MAX_GENERATION),
  'signs twins of first records': thief => spoilSome(thief, () => 0),

  /** The helper then repairs with garbage, and the other keepers are dismissed. */
  async 'names its helper as keeper'(thief) {
    const { helper, chance, keys } = thief
    if (helper?.peer === undefined) return
    const isHuge = chance.happens(0.5)
    for (const entry of thief.some(thief.loot)) {
      await thief.publish(entry, entry.manifest)
      const { manifest } = entry
      const keepers = [memberOf(helper)]
      const former = thief.world.members.map(each => each.keys.member.publicKey).filter(each => each !== keepers[0])
      const least = Math.max(epochOf(manifest) + 1, eraStart(eraOfSigner(keys.member)))
      const epoch = isHuge ? thief.lastCount : Math.min(thief.lastCount, least)
      const standing = manifest.records.map(shareIdOf)
      const terms = { header: hashOf(manifest.header), epoch, keepers, former, standing, paired: [] }
      await thief.publish(entry, { ...manifest, grant: grantFormat.sign({ v: 1, ...terms }, keys.member) })
      const sender = helper.peer.operations.lasting
      await spoil(thief, entry, sender.keys.member, sender, next)
    }
  },

  async 'revives with the last turn'(thief) {
    for (const entry of thief.some(thief.loot)) {
      const terms = { v: 1, locator: entry.locator, owner: thief.owner, turn: LAST_TURN }
      await thief.publish(entry, withRevival(entry.manifest, revivalFormat.sign(terms, thief.keys.member)))
    }
  },

  /** Noise under the ID of a recoded copy, with the highest serial, so that the true copy seems to be the older. */
  async 'stores bogus recoded copies'(thief) {
    const { context, chance } = thief
    const isTrueOneDropped = chance.happens(0.5)
    for (const entry of thief.some(thief.loot)) {
      const { id: first, root, shape } = originalOf(entry)
      const { name = '', vault, storedAt } = entry.own
      const size = carriedOffset(new Layout(shape))
      await thief.attempt(async () => {
        const placement = await choosePlacement(context, {}, size)
        const id = widerId(first, placement.code.spec.n, chance.pick(ATTEMPT_TIERS[0]))
        const recodes = { id, serial: chance.pick([thief.lastCount, Number.MAX_SAFE_INTEGER]), root, storedAt }
        await storeObject(context, placement, { name, vault, recodes, size, entries: fileOf(chance.bytes(size)) })
      })
      if (isTrueOneDropped) await thief.bury(entry, { widened: true })
    }
  },

  /** Some of it passes for a history, which has a reserve, and some of it goes to the bin. */
  async 'fills the quota'(thief) {
    const { context, chance, peer } = thief
    const id = thief.loot.find(({ own }) => own.vault !== undefined)?.own.vault.id
    for (const size of [256 * KB, 32 * KB, 2 * KB]) {
      for (let stored = true, left = 8; stored && left > 0; left--) {
        stored = await thief.attempt(() => peer.put(Buffer.from(chance.bytes(size))))
        if (stored && chance.happens(0.3)) await thief.attempt(() => peer.remove(stored.id))
      }
    }
    for (const size of id !== undefined && chance.happens(0.3) ? [4096 * KB, 512 * KB, 32 * KB, 2 * KB] : []) {
      const page = { note: { v: 1, id, kind: 'history' }, size, content: Buffer.alloc(size) }
      const store = async () =>
        storeVaultObject(context, await choosePlacement(context, {}, size, { history: true }), page)
      for (let left = 8; left > 0 && (await thief.attempt(store)); left--);
    }
  }
}

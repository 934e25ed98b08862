// What a thief can do to vaults: with Weft's own commands, and with heads and links that no honest machine would sign.
import { ask, converse } from '../../../node/swarm/streams/transport.ts'
import { knownVaults } from '../../../node/vaults/state/vault.ts'
import { commit } from '../../../node/vaults/write/commit.ts'
import { storeVaultObject } from '../../../node/vaults/write/store-vault-object.ts'
import { choosePlacement } from '../../../node/objects/write/store-object.ts'
import { toHex } from '../../../protocols/format/bytes.ts'
import { accessOf, cidOf } from '../../../protocols/format/content-id.ts'
import { toCbor } from '../../../protocols/format/cbor.ts'
import { sealChunk } from '../../../protocols/vault/chunk.ts'
import { headFormat, headTag } from '../../../protocols/vault/head.ts'
import { factsOf, headContent, mergeHistories, saying, tagOf } from '../../../protocols/vault/history.ts'
import { linkFormat } from '../../../protocols/vault/link.ts'
import { HEADS, HEADS_PER_MEMBER, HEADS_PER_MESSAGE, headsAnswer, headsRequest } from '../../../protocols/wire/heads.ts'
import { BUCKET } from '../life/oracle.ts'
import { contentFrom } from '../life/users.ts'
import { PATHS, TOP } from '../world/folder.ts'
import { LAST_TURN } from './thief.ts'

const vaultsOf = async thief => (await knownVaults(thief.context)).filter(({ name }) => name !== '')

function signHead({ owner, machine, keys }, fields) {
  return headFormat.sign({ v: 1, owner, machine: machine.id, before: [], at: Date.now(), ...fields }, keys.member)
}

/** The helper keeps them whoever has signed them, and so gives them to the owner and to other members. */
async function spread(thief, heads) {
  const { transport, signal } = thief.context
  for (let start = 0; start < heads.length; start += HEADS_PER_MESSAGE) {
    const request = { vault: heads[0].value.vault, known: [], heads: heads.slice(start, start + HEADS_PER_MESSAGE) }
    const send = ({ id }) =>
      converse(transport, id, HEADS, signal, channel => ask(channel, headsRequest, request, headsAnswer))
    await Promise.all(thief.world.running.map(machine => thief.attempt(() => send(machine))))
  }
  const helper = thief.helper?.peer?.parts
  if (helper === undefined) return
  helper.context.heads.isByRetired = () => false
  for (const head of heads) await helper.context.heads.add(head)
  await helper.network.spread()
}

function madeUpVersion({ chance, lastCount }, { id: vault, versions }) {
  const id = cidOf(chance.bytes(32))
  const sequence = chance.pick([lastCount, (versions.at(-1)?.note.sequence ?? 0) + 1])
  const facts = { sequence, at: Date.now(), size: 1, files: 1, digest: toHex(chance.bytes(16)) }
  const note = { v: 1, id: vault, kind: 'version', ...facts, parents: versions.slice(-16).map(tagOf) }
  return { id, locator: accessOf(id).locator, note }
}

/** Each gives what to add to a vault's history. */
const LIES = [
  ({ lastCount }, { versions }) => saying(versions.map(tagOf), { removedAt: Date.now(), turn: lastCount }),
  ({ lastCount }, { versions }) => saying(versions.map(tagOf), { released: lastCount, until: 1 }),
  ({ lastCount }, { settings }) => ({ settings: { ...settings, sequence: lastCount, ended: true } }),
  ({ lastCount, machine }, { settings }) => ({
    settings: { ...settings, sequence: lastCount, name: 'junk', writer: machine.id, flags: { n: 60, k: 60 } }
  }),
  ({ lastCount, machine }) => ({
    schedule: { everyMs: 1000, keep: { keepLast: 1 }, sequence: lastCount, machine: machine.id },
    run: { sequence: lastCount, at: 2 ** 50, changes: 1000, losses: [] },
    reviewed: 500
  }),
  (thief, vault) => factsOf(madeUpVersion(thief, vault))
]

export const VAULT_ACTS = {
  async 'deletes everything'(thief) {
    const { peer } = thief
    for (const { id } of (await thief.attempt(() => peer.list())) ?? []) await thief.attempt(() => peer.remove(id))
    for (const { name } of await vaultsOf(thief)) await thief.attempt(() => peer.removeVault(name))
    await thief.attempt(() => peer.emptyBin())
  },

  async 'backs up junk, and prunes the rest'(thief) {
    const { peer, machine, chance } = thief
    for (const { name } of (await vaultsOf(thief)).filter(vault => !vault.name.startsWith(BUCKET))) {
      await thief.attempt(() => peer.takeVault(name))
      for (let left = 1 + chance.below(3); left > 0; left--) {
        for (const path of PATHS) machine.folder.write(path, contentFrom(chance))
        await thief.attempt(() => peer.backup(TOP, { vault: name, yes: true, cwd: '/', home: '/' }))
      }
      await thief.attempt(() => peer.releaseVault(name))
      if (chance.happens(0.6)) await thief.attempt(() => peer.prune(name, { keepLast: 1, includeHeld: true }))
    }
  },

  async 'writes false history'(thief) {
    const { context, chance, owner } = thief
    for (const vault of await vaultsOf(thief)) {
      const lies = mergeHistories(LIES.filter(() => chance.happens(0.4)).map(lie => lie(thief, vault)))
      await thief.attempt(() => commit(context, vault, lies))
      await spread(thief, context.heads.of(owner).get(vault.id) ?? [])
    }
  },

  /** It claims to have taken in every other head and page, and has noise or nothing under its seal. */
  async 'signs the last head'(thief) {
    const { chance, lastCount } = thief
    for (const { id, keys, chronicle } of await vaultsOf(thief)) {
      const empty = { v: 1, recent: { versions: new Map() }, pages: [], absorbed: chronicle.pages.map(tagOf) }
      const sealed = chance.pick([
        chance.bytes(100),
        await sealChunk(keys.historyKey, toCbor(headContent, empty), chance.bytes)
      ])
      const sequence = chance.pick([lastCount, Number.MAX_SAFE_INTEGER])
      await spread(thief, [signHead(thief, { vault: id, sequence, before: chronicle.heads.map(headTag), sealed })])
    }
  },

  async 'floods heads'(thief) {
    const { chance, keys } = thief
    const length = chance.happens(0.1) ? HEADS_PER_MEMBER : HEADS_PER_MESSAGE
    const madeUp = () =>
      signHead(thief, { vault: keys.newVaultId(chance.bytes), sequence: 1, sealed: chance.bytes(40) })
    await spread(thief, Array.from({ length }, madeUp))
  },

  /** Noise under the note of a version, or of a kind that only a later Weft could know. */
  async 'stores objects with false notes'(thief) {
    const { context, chance } = thief
    for (const vault of await vaultsOf(thief)) {
      const note = chance.pick([madeUpVersion(thief, vault).note, { kind: 'unknown', id: vault.id }])
      const object = { name: vault.name, note, size: 100, content: chance.bytes(100) }
      await thief.attempt(async () => storeVaultObject(context, await choosePlacement(context, {}, 100), object))
    }
  },

  async 'signs the last link'(thief) {
    const { owner, world } = thief
    for (const { keys } of await vaultsOf(thief)) {
      const address = { owner, slot: keys.linkSlot }
      const counters = { at: Date.now(), generation: LAST_TURN, sequence: thief.lastCount }
      const record = linkFormat.sign({ v: 1, ...address, ...counters }, thief.keys.member)
      for (const voice of thief.voices) {
        await thief.attempt(() => voice.links.add(record))
        const peers = world.running.map(({ id }) => id)
        await thief.attempt(() => voice.links.swap(voice, address, peers))
      }
    }
  }
}

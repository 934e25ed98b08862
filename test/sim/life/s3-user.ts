// A user's S3 client. It calls the bucket as the S3 server does, once that has checked a request.
import { concat } from '../../../node/base/byte-reader.ts'
import { DAY_MS, HOUR_MS, MINUTE_MS } from '../../../node/base/units.ts'
import { Body, readStored } from '../../../node/vaults/buckets/body.ts'
import { sizeOf } from '../../../protocols/vault/tree.ts'
import { digestOf } from '../world/folder.ts'
import { command } from './commands.ts'
import { BUCKET } from './oracle.ts'
import { contentFrom } from './users.ts'

const KEYS = ['x', 'y', 'dir/z']
const HISTORY_MS = 7 * DAY_MS

/** By key, what a read may give: the last write that was answered, or any that was not. Null is no object. */
const bucketOf = member =>
  (member.bucket ??= { values: new Map(KEYS.map(key => [key, [null]])), writtenAt: new Map(), deleted: [] })

function request(life, machine, what, work) {
  return command(life, machine, `S3 ${what}`, (peer, { signal }) =>
    peer.operations.run(signal, async context => {
      // A client that makes sure of its bucket while its holders are off would make a second one.
      if (!bucketOf(machine.member).exists) await peer.parts.buckets.create(context, BUCKET)
      bucketOf(machine.member).exists = true
      return await peer.parts.buckets.use(BUCKET, (bucket, view) => work(context, bucket, view, peer.parts.buckets))
    })
  )
}

export async function write(life, machine, key, bytes) {
  const model = bucketOf(machine.member)
  if (!model.values.has(key)) model.values.set(key, [null])
  const value = bytes && digestOf(bytes)
  const [before, ...others] = model.values.get(key)
  model.values.get(key).push(value)
  // Of what is written and deleted several times before a fold, only the last is kept.
  if (bytes === null && before !== null)
    model.deleted = model.deleted.filter(each => each.key !== key || Date.now() - each.writtenAt > MINUTE_MS)
  const { failure } = await request(
    life,
    machine,
    `${bytes === null ? 'delete' : 'put'} ${key}`,
    (context, bucket, _, buckets) =>
      buckets.writing(bucket, async () => {
        bucket.requireWriter()
        if (bytes === null) return await bucket.commit({ keys: [key], prepare: () => [{ op: 'delete', key }] })
        const body = new Body()
        await body.addNew(context, bucket.vault, [bytes], bytes.length)
        const change = { op: 'put', key, at: Math.floor(context.now()), spans: [], facts: { etag: value, headers: '' } }
        await bucket.commit({ keys: [key], body, prepare: () => [change] })
      })
  )
  if (failure?.code === 'not-writer')
    await command(life, machine, 'vault take site', (peer, options) => peer.takeVault(BUCKET, options))
  if (failure !== undefined) return
  const writtenAt = model.writtenAt.get(key)
  const isOwed = before !== null && others.length === 0 && (bytes === null || Date.now() - writtenAt > HOUR_MS)
  if (isOwed) model.deleted.push({ key, value: before, writtenAt, at: Date.now() })
  model.writtenAt.set(key, Date.now())
  model.values.set(key, [value])
}

/** In bursts, as a client that mirrors a folder does. */
async function writeSome(life, machine) {
  const { chance } = life.world
  for (let left = chance.pick([1, 2, 3, 8]); left > 0; left--) {
    await write(life, machine, chance.pick(KEYS), chance.happens(0.3) ? null : contentFrom(chance))
    await life.world.settle(chance.pick([1, 3000, 3000]))
  }
  if (chance.happens(0.3)) await undelete(life, machine)
}

/** A last write before a theft. Until it is folded, the thief can take it back. */
export async function writeUnfolded(life, machine) {
  const { values, exists } = bucketOf(machine.member)
  if (!exists) return
  const key = life.world.chance.pick(KEYS)
  const before = [...values.get(key)]
  await write(life, machine, key, contentFrom(life.world.chance))
  values.get(key).push(...before)
}

/** Returns the error, if the bucket cannot be read and some write to it was answered. */
export async function readAll(life, machine) {
  const { values, exists, writtenAt } = bucketOf(machine.member)
  if (!exists) return
  const [before, found] = [new Map(values), new Map()]
  const { failure } = await request(life, machine, 'get all', async (context, _, view) => {
    for (const key of KEYS) {
      const item = await view.find(key)
      found.set(
        key,
        item === undefined ? null : digestOf(await concat(readStored(context, item, 0, sizeOf(item.spans))))
      )
    }
  })
  for (const [key, value] of machine.member.isBucketHarmed ? [] : found) {
    // Another machine may have been writing meanwhile.
    const allowed = new Set([...before.get(key), ...values.get(key)])
    if (!allowed.has(value))
      life.oracle.fail('s3', `${key} is ${value}, and was written as ${[...allowed].join(' or ')}`)
  }
  return writtenAt.size > 0 ? failure : undefined
}

/** Whatever was deleted within a week, or overwritten after it had stood for an hour, is in some version. */
async function undelete(life, machine) {
  const { deleted } = bucketOf(machine.member)
  const lost = life.world.chance.pick(deleted.splice(0).filter(({ at }) => Date.now() - at < HISTORY_MS - HOUR_MS))
  if (lost === undefined || machine.member.isBucketHarmed) return
  const { result } = await command(life, machine, `look for the old ${lost.key}`, async (peer, options) => {
    const values = []
    for (const { id } of await peer.versions(`${BUCKET}:${lost.key}`, options))
      values.push(digestOf(await (await peer.get(`${id}/${lost.key}`, options)).bytes()))
    return values
  })
  if (result === undefined || result.includes(lost.value)) return
  life.oracle.fail('s3 history', `no version has what ${lost.key} was until it was replaced`)
}

/** A key that was removed stays removed. */
async function changeKeys(life, machine) {
  const { result: listed } = await command(life, machine, 's3 key ls', (peer, options) => peer.s3Keys(options))
  const revived = listed?.find(({ accessKey }) => machine.removedKeys?.has(accessKey))
  if (revived !== undefined) life.oracle.fail('s3 key', 'an S3 key that was removed works again')
  const { result: key } = await command(life, machine, 's3 key add', (peer, options) => peer.addS3Key(options))
  if (key === undefined) return
  const { failure } = await command(life, machine, 's3 key rm', (peer, options) =>
    peer.removeS3Key(key.accessKey, options)
  )
  if (failure === undefined) (machine.removedKeys ??= new Set()).add(key.accessKey)
}

export const S3_ACTS = [writeSome, writeSome, readAll, undelete, changeKeys]

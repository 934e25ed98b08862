import { z } from 'zod'
import type { Weft } from '../../contract/weft.ts'
import { auditResult, departure, entry, keeperChange, keeperList, objectStatus, peerInfo, peerStatus, reference, removal, repairResult, storedObject } from './schemas.ts'

/** One JSON route of the control API. Every one is a POST, so that no content ID stands in a URL. */
export interface Call<Input, Output> {
  summary: string
  input: z.ZodType<Input>
  output: z.ZodType<Output>
  run: (weft: Weft, input: Input, signal: AbortSignal, dashboardLink: () => string) => Promise<Output>
}

function call<Shape extends z.ZodRawShape, Output> (
  summary: string,
  shape: Shape,
  output: z.ZodType<Output>,
  run: Call<z.output<z.ZodObject<Shape>>, NoInfer<Output>>['run']
): Call<z.output<z.ZodObject<Shape>>, Output> {
  return { summary, input: z.strictObject(shape), output, run }
}

const nothing = z.object({})
const who = { who: reference }
const anyId = { id: reference.optional() }

async function done (work: Promise<void>): Promise<Record<string, never>> {
  await work
  return {}
}

export const CALLS = {
  'status': call('This peer', {}, peerStatus, async weft => await weft.status()),
  'peers': call('The other peers, and their standing', {}, z.object({ peers: z.array(peerInfo) }), async weft => ({ peers: await weft.peers() })),
  'peers/pardon': call('Set aside what is known against a member', who, nothing,
    async (weft, { who }) => await done(weft.pardon(who))),
  'objects': call('My objects', {}, z.object({ objects: z.array(storedObject) }), async (weft, _, signal) => ({ objects: await weft.list({ signal }) })),
  'objects/status': call('One object, as its holders describe it now', { id: reference }, objectStatus, async (weft, { id }, signal) => await weft.objectStatus(id, { signal })),
  'objects/entries': call('The entries of a stored folder', { reference, recursive: z.boolean().optional() }, z.object({ entries: z.array(entry) }), async (weft, { reference, recursive }, signal) => ({ entries: await weft.entries(reference, { recursive, signal }) })),
  'objects/remove': call('Delete one of my objects', { id: reference }, removal, async (weft, { id }, signal) => await weft.remove(id, { signal })),
  'objects/audit': call('Challenge the holders of one object, or of all', { ...anyId, full: z.boolean().optional() }, auditResult,
    async (weft, { id, ...options }, signal) => await weft.audit(id, { ...options, signal })),
  'objects/repair': call('Audit, then rebuild', { ...anyId, now: z.boolean().optional(), relay: z.boolean().optional(), tolerate: z.int().min(0).optional() }, repairResult,
    async (weft, { id, ...options }, signal) => await weft.repair(id, { ...options, signal })),
  'keepers': call('My keepers, and whose objects I keep', {}, keeperList,
    async weft => await weft.keepers()),
  'keepers/add': call('Name a keeper for one object, or for all', { ...who, ...anyId }, keeperChange,
    async (weft, { who, id }, signal) => await weft.addKeeper(who, id, { signal })),
  'keepers/remove': call('Dismiss a keeper', { ...who, ...anyId }, keeperChange,
    async (weft, { who, id }, signal) => await weft.removeKeeper(who, id, { signal })),
  'leave': call('Hand this peer\'s shares on, and stop holding', {}, departure,
    async (weft, _, signal) => await weft.leave({ signal })),
  'swarm/invite': call('Make an invite', { reader: z.boolean().optional() }, z.object({ invite: z.string() }), async (weft, options) => ({ invite: await weft.invite(options) })),
  'swarm/revoke': call('Expel a member, or cancel an invite', who, nothing, async (weft, { who }) => await done(weft.revoke(who))),
  'swarm/appoint': call('Make a member a steward', who, nothing, async (weft, { who }) => await done(weft.appoint(who))),
  'dashboard': call('A link that opens the dashboard once', {}, z.object({ url: z.string() }),
    async (_weft, _input, _signal, dashboardLink) => ({ url: dashboardLink() })),
  'config/reload': call('Read config.json again', {}, nothing, async weft => await done(weft.reload()))
}

export type CallName = keyof typeof CALLS
export type InputOf<Name extends CallName> = z.output<typeof CALLS[Name]['input']>
export type OutputOf<Name extends CallName> = z.output<typeof CALLS[Name]['output']>

import { z } from 'zod'
import { bytesOf, count, hex32, peerIdText } from '../../../protocols/format/cbor.ts'
import { noteSchema, type OwnerNote } from '../../../protocols/format/header.ts'
import { storedManifest, type Manifest } from '../../../protocols/format/manifest.ts'
import { shareIdSchema } from '../../../protocols/format/slot-record.ts'
import type { Outcome } from '../../contract/results.ts'

/** A share that is not in order. */
export interface Finding {
  share: string
  outcome: Exclude<Outcome, 'ok'>
  /** When it was first not in order, in any way. Only a proof ends a finding. */
  since: number
  /** Its holder has said that it is missing, or has said that it is there and given no proof. */
  unproven?: boolean
  /** The owner has found its data or its rows wrong, though its tags hold. No proof ends that. */
  spoilt?: boolean
  /** It was rebuilt, and the owner could not read the object to check it. Only a later check by the owner ends that. */
  doubted?: boolean
  /** Its holder lied about it, and has been pardoned. It needs a full proof, and a wrong one is no new lie. */
  pardoned?: boolean
}

/** The owner's wish that a member keep an object, or no longer keep it. */
export interface KeeperOrder {
  member: string
  keeps: boolean
  /** It follows from the swarm's list of keepers, and not from a choice of the owner's. */
  bySwarm?: boolean
}

/** An object that this peer looks after. */
export interface CatalogueEntry {
  manifest: Manifest
  accessSeed: Uint8Array
  /** Absent for an object of format 1 or 2 that is not in this machine's keyring. It is then not audited or repaired. */
  tagKey?: Uint8Array
  /** Only the owner has it. */
  note?: OwnerNote
  /** Set until `put` has seen every slot committed. */
  unfinished?: boolean
  /** Set before a tombstone is sent. If that was cut short, the ID must never be given out again. */
  removing?: boolean
  /** Changes that are not in the grant yet. */
  keeperOrders?: KeeperOrder[]
  /** When it was last audited by itself, or else taken up by this peer. */
  auditedAt?: number
  /** For the owner: the rebuilt shares whose data it has checked, newest last. */
  confirmed?: string[]
  /** Those of them, written by a keeper, that were checked again once their holders had promised to keep them. */
  pinned?: string[]
  /** Members who were dismissed as keepers of an older copy. */
  barred?: string[]
  /** When this peer first listed it, if that is not when the object was stored. */
  listedAt?: number
  /** A recoded copy of an object that has been removed. */
  orphaned?: boolean
  findings?: Finding[]
  /** Former holders that have not heard that their shares are superseded. */
  unaware?: string[]
  /** How each keeper came to be one, for a grant of format 1 or 2, which does not say. */
  keepers?: Array<Omit<KeeperOrder, 'keeps'>>
}

const keeperFields = z.object({ member: hex32, bySwarm: z.boolean().optional() })

export const entrySchema = z.object({
  manifest: storedManifest,
  accessSeed: bytesOf(32),
  tagKey: bytesOf(32).optional(),
  note: noteSchema.optional(),
  unfinished: z.boolean().optional(),
  removing: z.boolean().optional(),
  keeperOrders: z.array(keeperFields.extend({ keeps: z.boolean() })).optional(),
  auditedAt: count.optional(),
  confirmed: z.array(shareIdSchema).optional(),
  pinned: z.array(shareIdSchema).optional(),
  barred: z.array(hex32).optional(),
  listedAt: count.optional(),
  orphaned: z.boolean().optional(),
  findings: z
    .array(
      z.object({
        share: shareIdSchema,
        outcome: z.enum(['offline', 'lost', 'stale', 'lied']),
        since: count,
        unproven: z.boolean().optional(),
        spoilt: z.boolean().optional(),
        doubted: z.boolean().optional(),
        pardoned: z.boolean().optional()
      })
    )
    .optional(),
  unaware: z.array(peerIdText).optional(),
  keepers: z.array(keeperFields).optional()
}) satisfies z.ZodType<CatalogueEntry>

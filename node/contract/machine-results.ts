// What the operations on a member's machines and its recovery key answer.
import { z } from 'zod'
import { binItem } from './bin-results.ts'
import { count, flag, text } from './results.ts'

export type MachineInfo = z.infer<typeof machineInfo>
export const machineInfo = z.object({
  /** Machines of one name get a tag, as in `laptop~3kPz9w`. */
  name: text,
  peer: text,
  this: flag,
  /** When this machine last learnt that it runs. */
  lastSeenAt: count.nullable(),
  /** Whether the recovery key is in its repo, by its own word. Of a retired one, whether it was. */
  hasKey: flag,
  retired: flag
})

export type RetiredMachine = z.infer<typeof retiredMachine>
export const retiredMachine = z.object({
  peer: text,
  name: text,
  /** If so, whoever has its repo is not locked out. */
  hadKey: flag,
  /** Only in a dry run: what cannot be read without its shares, as in "2 objects of ana". */
  wouldLose: text.optional(),
  /** The others hear of it from these, or from this machine. */
  peersTold: count,
  /** What it has removed, and the bin still has. */
  binned: z.array(binItem),
  /** The links that have ended, and the vaults that the user should look at. */
  warnings: z.array(text)
})

export type SavedKey = z.infer<typeof savedKey>
export const savedKey = z.object({
  path: text,
  /** How many peers the sheet's contact names besides this one. With none, a recovery needs a fresh contact too. */
  otherPeers: count
})

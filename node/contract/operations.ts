import {
  callFromArguments,
  type Call,
  type Declaration,
  type LazySchema,
  type MethodOf,
  type OptionsOf
} from './declaration.ts'
import { backupAsTyped, pathAsTyped } from './local-path.ts'

const reference: LazySchema<string> = s => s.reference
const anyReference: LazySchema<string | undefined> = s => s.reference.optional()
const flag: LazySchema<boolean | undefined> = s => s.flag.optional()
const count: LazySchema<number | undefined> = s => s.count.optional()
/** The text of the recovery key or sheet, for when the key is not on this machine. */
const key: LazySchema<string | undefined> = s => s.text.max(65_536).optional()

const keepRules = {
  keepLast: count,
  keepDaily: count,
  keepWeekly: count,
  keepMonthly: count,
  keepYearly: count,
  /** Milliseconds before the newest version. */
  keepWithin: count,
  /** Where days begin, such as `Europe/Oslo` or `+05:30`. By default the caller's; over plain HTTP, the peer's. */
  timeZone: anyReference
}

/** Each becomes a method of the library, a route of the control API, a method of its client, and a part of OpenAPI. */
export const OPERATIONS = {
  entries: {
    route: 'objects/entries',
    summary: 'The entries of a stored folder',
    input: { reference, recursive: flag, at: anyReference },
    args: ['reference'],
    result: s => s.entry.array(),
    wrappedIn: 'entries'
  },
  /** With their health as their holders give it now. */
  list: {
    route: 'objects',
    summary: 'My objects',
    input: {},
    args: [],
    result: s => s.storedObject.array(),
    wrappedIn: 'objects'
  },
  /** Each may be an ID, a name, or the start of an ID. A whole ID need not be mine, and then has no name. */
  identify: {
    route: 'objects/identify',
    summary: 'Which of my objects are meant',
    input: { references: s => s.reference.array().max(256) },
    args: ['references'],
    result: s => s.ownObject.array(),
    wrappedIn: 'objects'
  },
  remove: {
    route: 'objects/remove',
    summary: 'Put one of my objects in the bin',
    input: { id: reference },
    args: ['id'],
    result: s => s.removal
  },
  bin: {
    route: 'bin',
    summary: 'What I have removed, and can have back',
    input: {},
    args: [],
    result: s => s.binListing
  },
  /** Give `items`, or else one or both of the others. An ended share comes back only if it is among `items`. */
  undoRemovals: {
    route: 'bin/undo',
    summary: 'Bring items back from the bin',
    input: {
      items: s => s.reference.array().max(10_000).optional(),
      by: anyReference,
      /** Milliseconds since 1970. */
      since: count
    },
    args: [],
    result: s => s.binUndoing
  },
  /** With `revoked`, only revoked members' shares on this peer's disk, for which no key is needed. */
  emptyBin: {
    route: 'bin/empty',
    summary: 'Delete what is in the bin for good',
    input: { olderThan: count, revoked: flag, key },
    args: [],
    result: s => s.binEmptying
  },
  objectStatus: {
    route: 'objects/status',
    summary: 'One object, as its holders describe it now',
    input: { id: reference },
    args: ['id'],
    result: s => s.objectStatus
  },
  /** With no ID, all that this peer owns or keeps. */
  audit: {
    route: 'objects/audit',
    summary: 'Challenge the holders of one object, or of all',
    input: {
      id: anyReference,
      /** Challenge every block, not a sample. */
      full: flag
    },
    args: ['id'],
    result: s => s.auditResult
  },
  /** For anyone who has the ID. It downloads no share. */
  check: {
    route: 'objects/check',
    summary: "Cross-check an object's holders against each other",
    input: { reference, at: anyReference },
    args: ['reference'],
    result: s => s.checkResult
  },
  /** A slot that cannot be rebuilt is listed in the result, and is not an error. */
  repair: {
    route: 'objects/repair',
    summary: 'Audit, then rebuild',
    input: {
      id: anyReference,
      /** Skip the grace period for offline holders. */
      now: flag,
      /** Pull the helpers' streams through this peer and check each, to name one that lies. */
      relay: flag,
      /** For `mbr` and `msr`: use d + 2·tolerate helpers, so that the newcomer corrects that many liars. */
      tolerate: count
    },
    args: ['id'],
    result: s => s.repairResult
  },
  /** With no ID, for all my objects, those stored later too. */
  addKeeper: {
    route: 'keepers/add',
    summary: 'Name a keeper for one object, or for all',
    input: { who: reference, id: anyReference },
    args: ['who', 'id'],
    result: s => s.keeperChange
  },
  removeKeeper: {
    route: 'keepers/remove',
    summary: 'Dismiss a keeper',
    input: { who: reference, id: anyReference },
    args: ['who', 'id'],
    result: s => s.keeperChange
  },
  keepers: {
    route: 'keepers',
    summary: 'My keepers, and whose objects I keep',
    input: {},
    args: [],
    result: s => s.keeperList
  },
  /** Stops taking shares, and waits while their keepers move those that are here. */
  leave: {
    route: 'leave',
    summary: "Hand this peer's shares on, and stop holding",
    input: {},
    args: [],
    result: s => s.departure
  },
  /** The peer reads the path itself. With no change, the result has the last version's ID. */
  backup: {
    route: 'vaults/backup',
    summary: 'Store a new version of a local folder or file',
    input: {
      path: s => s.localPath,
      /** By default, the folder's name. */
      vault: anyReference,
      /** Patterns as in a .gitignore, or paths. With neither this nor `excludeFrom`, those of the last backup stay. */
      exclude: s => s.reference.array().max(100_000).optional(),
      /** Files with more of them, which the peer reads at each backup. */
      excludeFrom: s => s.localPath.array().max(100).optional(),
      /** Paths within the folder whose stale entries are given up, as for a disk that is gone for good. */
      dropStale: s => s.localPath.array().max(1000).optional(),
      /** What a relative path and `~` stand for among the exclusions. By default, the caller's. */
      cwd: s => s.localPath.optional(),
      home: s => s.localPath.optional(),
      dryRun: flag,
      /** Send again whatever is not healthy. */
      resend: flag,
      /** Go ahead though the folder is empty or not the one that the vault had, or its link would show what has been left out. */
      yes: flag,
      code: s => s.codeName.optional(),
      n: count,
      k: count,
      d: count,
      alpha: count,
      hashTable: flag,
      systematic: flag,
      liars: count,
      allocation: s => s.count.array().max(1024).optional(),
      secrecy: count,
      repairTaps: count
    },
    args: ['path'],
    inCaller: backupAsTyped,
    reportsProgress: true,
    result: s => s.backupResult
  },
  vaults: {
    route: 'vaults',
    summary: 'My vaults',
    input: {},
    args: [],
    result: s => s.vaultInfo.array(),
    wrappedIn: 'vaults'
  },
  /** Oldest first. With `VAULT:PATH`, those in which the path is new, has changed or has gone. */
  versions: {
    route: 'vaults/versions',
    summary: 'The versions of a vault',
    input: { reference },
    args: ['reference'],
    result: s => s.versionInfo.array(),
    wrappedIn: 'versions'
  },
  /** `at` picks the version of `from`. */
  diff: {
    route: 'vaults/diff',
    summary: 'What differs between two trees',
    input: { from: reference, to: reference, at: anyReference },
    args: ['from', 'to'],
    result: s => s.change.array(),
    wrappedIn: 'changes'
  },
  /** It never removes the newest. With no rule it removes none, and only frees what nothing needs. */
  prune: {
    route: 'vaults/prune',
    summary: 'Remove old versions, and free their space',
    input: { vault: reference, ...keepRules, dryRun: flag, includeHeld: flag },
    args: ['vault'],
    result: s => s.pruneResult
  },
  /** The rules then apply to the versions that were held, and a vault that has diverged goes on from its newest. */
  releaseVault: {
    route: 'vaults/release',
    summary: "Let go of a vault's held versions",
    input: { vault: reference },
    args: ['vault'],
    result: s => s.vaultRelease
  },
  renameVault: {
    route: 'vaults/rename',
    summary: 'Give a vault another name',
    input: { vault: reference, name: reference },
    args: ['vault', 'name'],
    result: s => s.nothing
  },
  /** `schedule` shows what it would do. */
  resumeVault: {
    route: 'vaults/resume',
    summary: "Go on here with another machine's vault, and its schedule",
    input: {
      vault: reference,
      /** Where its folder is on this machine. By default, where it was. */
      path: s => s.localPath.optional()
    },
    args: ['vault'],
    inCaller: pathAsTyped,
    result: s => s.scheduleResult
  },
  /** `every` is in milliseconds, or 0 to stop. It repeats this peer's last backup by hand. With nothing to set, it only shows. */
  schedule: {
    route: 'vaults/schedule',
    summary: 'Have the running peer back a vault up, and prune it',
    input: {
      vault: reference,
      every: count,
      /** The time of day, as in `03:30`. */
      at: anyReference,
      ...keepRules
    },
    args: ['vault', 'every'],
    result: s => s.scheduleResult
  },
  link: {
    route: 'vaults/link',
    summary: "The link that reads a vault's newest version",
    input: { vault: reference, revoke: flag },
    args: ['vault'],
    result: s => s.linkResult
  },
  takeVault: {
    route: 'vaults/take',
    summary: 'Make this peer the one that writes a vault',
    input: {
      vault: reference,
      /** Go on without whatever was written over S3 and cannot be read now. */
      acceptLoss: flag
    },
    args: ['vault'],
    result: s => s.nothing
  },
  /** What has been shared stays. */
  removeVault: {
    route: 'vaults/remove',
    summary: 'Delete a vault, with all its versions',
    input: { vault: reference },
    args: ['vault'],
    result: s => s.vaultRemoval
  },
  share: {
    route: 'vaults/share',
    summary: 'An ID for one file or folder of a vault',
    input: { reference, at: anyReference },
    args: ['reference'],
    result: s => s.shareResult
  },
  /** With `ask`, the holders are asked first, for three seconds at most. */
  status: { route: 'status', summary: 'This peer', input: { ask: flag }, args: [], result: s => s.peerStatus },
  peers: {
    route: 'peers',
    summary: 'The other peers, and their standing',
    input: {},
    args: [],
    result: s => s.peerInfo.array(),
    wrappedIn: 'peers'
  },
  /** It holds on this peer only. */
  pardon: {
    route: 'peers/pardon',
    summary: 'Set aside what is known against a member',
    input: { who: reference },
    args: ['who'],
    result: s => s.nothing
  },
  invite: {
    route: 'swarm/invite',
    summary: 'Make an invite',
    input: {
      reader: flag,
      /** What the member will be called. */
      name: anyReference,
      /** Milliseconds from now. */
      expires: count,
      key
    },
    args: [],
    result: s => s.text,
    wrappedIn: 'invite'
  },
  invites: {
    route: 'swarm/invites',
    summary: 'The invites that I have issued',
    input: {},
    args: [],
    result: s => s.inviteInfo.array(),
    wrappedIn: 'invites'
  },
  contact: {
    route: 'swarm/contact',
    summary: 'A way to reach the swarm, which admits nobody',
    input: {},
    args: [],
    result: s => s.text,
    wrappedIn: 'contact'
  },
  /** Any invite of the swarm serves as a contact. */
  reconnect: {
    route: 'swarm/reconnect',
    summary: 'Learn addresses from a contact, and dial them',
    input: { contact: s => s.text.max(60_000) },
    args: ['contact'],
    result: s => s.reconnection
  },
  usage: {
    route: 'swarm/usage',
    summary: 'Who offers, holds and uses how much',
    input: {},
    args: [],
    result: s => s.memberUsage.array(),
    wrappedIn: 'members'
  },
  /** `who` is a member's name or key, a peer ID, an invite, or the name or key of an unused one. */
  revoke: {
    route: 'swarm/revoke',
    summary: 'Expel a member, or cancel an invite',
    input: {
      who: reference,
      dryRun: flag,
      key,
      /** Even if that leaves objects of other members unreadable. */
      force: flag
    },
    args: ['who'],
    result: s => s.memberMeant
  },
  appoint: {
    route: 'swarm/appoint',
    summary: 'Make a member a steward',
    input: { who: reference, dryRun: flag, key },
    args: ['who'],
    result: s => s.memberMeant
  },
  swarmKeepers: {
    route: 'swarm/keepers',
    summary: "The members who look after everyone's objects by default",
    input: {},
    args: [],
    result: s => s.swarmKeeper.array(),
    wrappedIn: 'keepers'
  },
  addSwarmKeeper: {
    route: 'swarm/keepers/add',
    summary: "Make a member one of the swarm's keepers",
    input: { who: reference, key },
    args: ['who'],
    result: s => s.swarmKeeper.array(),
    wrappedIn: 'keepers'
  },
  removeSwarmKeeper: {
    route: 'swarm/keepers/remove',
    summary: "Take a member off the swarm's keepers",
    input: { who: reference, key },
    args: ['who'],
    result: s => s.swarmKeeper.array(),
    wrappedIn: 'keepers'
  },
  /** With `key`, it writes a further sheet, which has a fresh contact. */
  saveKey: {
    route: 'key/save',
    summary: 'Write the recovery sheet, and take the key off this machine',
    input: { path: s => s.localPath, key },
    args: ['path'],
    inCaller: pathAsTyped,
    result: s => s.savedKey
  },
  mendKeys: {
    route: 'key/mend',
    summary: 'Give this machine the working keys that it lacks',
    input: { key },
    args: [],
    result: s => s.nothing
  },
  machines: {
    route: 'machines',
    summary: 'My machines',
    input: {},
    args: [],
    result: s => s.machineInfo.array(),
    wrappedIn: 'machines'
  },
  /** `machine` is its name or its peer ID. */
  retireMachine: {
    route: 'machines/retire',
    summary: 'Lock another of my machines out, for good',
    input: { machine: reference, dryRun: flag, key },
    args: ['machine'],
    result: s => s.retiredMachine
  },
  /** A peer that serves HTTP then serves S3 too. */
  addS3Key: {
    route: 's3/keys/add',
    summary: 'Make a key for S3 clients',
    input: { vault: anyReference, readOnly: flag, appendOnly: flag },
    args: [],
    result: s => s.newS3Key
  },
  s3Keys: {
    route: 's3/keys',
    summary: 'The S3 keys, without their secrets',
    input: {},
    args: [],
    result: s => s.s3KeyInfo.array(),
    wrappedIn: 'keys'
  },
  removeS3Key: {
    route: 's3/keys/remove',
    summary: 'Remove an S3 key',
    input: { accessKey: reference },
    args: ['accessKey'],
    result: s => s.s3KeyInfo
  },
  testAlert: { route: 'alerts/test', summary: 'Send a trial alert', input: {}, args: [], result: s => s.nothing },
  reload: { route: 'config/reload', summary: 'Read config.json again', input: {}, args: [], result: s => s.nothing }
} as const satisfies Record<string, Declaration>

export type Operations = typeof OPERATIONS
export type OperationName = keyof Operations
export type PlainMethods = { -readonly [Name in keyof Operations]: MethodOf<Operations[Name]> }

export type AuditOptions = OptionsOf<Operations['audit']>
export type BackupOptions = OptionsOf<Operations['backup']>
export type RepairOptions = OptionsOf<Operations['repair']>

export const DECLARATIONS = Object.entries(OPERATIONS) as Array<[OperationName, Declaration]>

/** A method for each operation. All of them go through `perform`. */
export function plainMethods(perform: (name: OperationName, call: Call) => Promise<unknown>): PlainMethods {
  const methods = DECLARATIONS.map(([name, declaration]) => [
    name,
    async (...given: unknown[]) => await perform(name, callFromArguments(declaration, given))
  ])
  return Object.fromEntries(methods) as PlainMethods
}

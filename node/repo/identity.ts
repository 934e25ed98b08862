import { lchown } from 'node:fs/promises'
import { z } from 'zod'
import { WeftError } from '../../protocols/errors.ts'
import { bytesOf, fromCbor, toCbor, version1 } from '../../protocols/format/cbor.ts'
import {
  certify,
  credentialSchema,
  identityOf,
  isValidCredential,
  type Credential
} from '../../protocols/format/credential.ts'
import { genesisSchema, swarmOf, type Genesis } from '../../protocols/format/genesis.ts'
import { addressSchema } from '../../protocols/format/invite.ts'
import { memberKeys } from '../../protocols/format/keys.ts'
import { quoted } from '../../protocols/format/names.ts'
import { findPasted, mentions, toPasted } from '../../protocols/format/pasted.ts'
import { ignore } from '../base/environment.ts'
import { exists, systemDisk } from './disk.ts'
import { writeDurably } from './durable.ts'
import { foreignOwner, noRepo, type RepoPaths } from './paths.ts'
import { readRepoText } from './text-file.ts'

/** Who a peer is, and its way into the swarm. */
export interface StoredIdentity {
  /** Absent once it has been saved, and on a machine that was recovered. */
  recoveryKey?: Uint8Array
  /** The seed of the libp2p key. */
  peerSeed: Uint8Array
  genesis: Genesis
  credential: Credential
  bootstrap: string[]
}

const identityFile = z.object({
  v: version1,
  peerSeed: bytesOf(32),
  genesis: genesisSchema,
  credential: credentialSchema,
  bootstrap: z.array(addressSchema)
})

export function formatRecoveryKey(key: Uint8Array): string {
  return toPasted('key', key)
}

/** Finds the key in what a person has saved. One on a line that starts with `#` counts only if there is no other. */
export function parseRecoveryKey(text: string): Uint8Array {
  const uncommented = text.replace(/^[^\S\r\n]*#.*$/gm, '')
  return findPasted('key', mentions('key', uncommented) ? uncommented : text, 32)
}

export async function writeIdentity(paths: RepoPaths, identity: StoredIdentity): Promise<void> {
  if (identity.recoveryKey !== undefined)
    await writeDurably(paths.recoveryKey, `${formatRecoveryKey(identity.recoveryKey)}\n`, paths.disk)
  await updateIdentity(paths, identity)
}

/** For a new credential or new addresses. The recovery key is not touched. */
export async function updateIdentity(paths: RepoPaths, { recoveryKey: _, ...rest }: StoredIdentity): Promise<void> {
  const owner = foreignOwner(paths)
  await writeDurably(paths.identity, toCbor(identityFile, { v: 1, ...rest }), paths.disk)
  if (owner !== undefined) await lchown(paths.identity, owner.uid, owner.gid)
}

export async function readIdentity(paths: RepoPaths): Promise<StoredIdentity> {
  const { disk = systemDisk } = paths
  await disk.stat(paths.identity).catch((cause: unknown) => Promise.reject(noRepo(paths, cause)))
  const recoveryKey = (await exists(paths.recoveryKey, disk))
    ? parseRecoveryKey(await readRepoText(paths.recoveryKey, 'bad-key', disk))
    : undefined
  const stored = fromCbor(identityFile, await disk.readFile(paths.identity), "repo's identity file")
  if (
    !isValidCredential(stored.credential, swarmOf(stored.genesis)) ||
    (recoveryKey !== undefined && identityOf(stored.credential).member !== memberKeys(recoveryKey).member.publicKey)
  ) {
    throw new WeftError(
      'bad-key',
      `The identity in ${quoted(paths.root)} is damaged, or belongs to another recovery key.\n` +
        'Join again in a new repo with `weft join --recover SHEET`.'
    )
  }
  return { ...stored, recoveryKey }
}

/** A machine of format 1 or 2 has no name. It gets one while the key is still there to sign it. */
export async function withMachineName(
  paths: RepoPaths,
  identity: StoredIdentity,
  name: string | undefined
): Promise<StoredIdentity> {
  const { credential, recoveryKey } = identity
  if (name === undefined || recoveryKey === undefined || credential.certificate.value.name !== undefined)
    return identity
  const { peer } = identityOf(credential)
  const named = { ...identity, credential: certify(credential, memberKeys(recoveryKey).member, peer, name) }
  await updateIdentity(paths, named).catch(ignore)
  return named
}

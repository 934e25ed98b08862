// The keys that this machine works with.
//
// Once the recovery key has been saved, the machine has only working secrets: its warrant, each era's secret, and those
// keys of formats 1 and 2 that it was given. None of them leads to the recovery key, or to a later era's secret. It seals
// nothing unless it has the newest era's secret, and no retired machine can have that.
import { z } from 'zod'
import { messageOf, WeftError } from '../../../protocols/errors.ts'
import { fromHex, sameBytes, toHex } from '../../../protocols/format/bytes.ts'
import { bytesOf, count, hexOf } from '../../../protocols/format/cbor.ts'
import { identityOf, type Identity } from '../../../protocols/format/credential.ts'
import {
  eraSecretFrom,
  keyPairFromSeed,
  keysFrom,
  memberKeys,
  type EarlierKeys,
  type EraSecret,
  type KeyPair,
  type MemberKeys
} from '../../../protocols/format/keys.ts'
import { isEraExposed, openRetirement } from '../../../protocols/format/retirement.ts'
import { warrantFormat, type Signer } from '../../../protocols/format/warrant.ts'
import type { Log } from '../../base/environment.ts'
import { KEY_NEEDED } from '../../contract/key-needed.ts'
import type { Table } from '../../repo/database.ts'
import { parseRecoveryKey, type StoredIdentity } from '../../repo/identity.ts'
import type { StateFiles } from '../../repo/state-files.ts'
import type { Roster } from './roster.ts'

export const MEND_KEYS = 'Run `weft key mend --key FILE` with your recovery sheet.'

const secret = bytesOf(32)
const keyring = z.array(z.tuple([hexOf(16), secret]))

type Secrets = z.infer<typeof secretsSchema>
const secretsSchema = z.object({
  warrant: warrantFormat.schema,
  /** Newest first, each with its retirement's nonce in hex. Era 0 has the empty one. */
  eras: z.array(z.object({ era: count, nonce: z.string(), secret })).min(1),
  noteKey: secret,
  keepingSecret: secret,
  /** By the nonce in the object's note. */
  tagKeys: keyring,
  /** By the vault's ID. */
  vaultSecrets: keyring
})

/** Whether the key is in the repo, or is only lent to this process. */
export interface KeyAtHand {
  key: Uint8Array
  isKept: boolean
}

function firstSecrets(recoveryKey: Uint8Array, peer: string): Secrets {
  const { member, earlier } = memberKeys(recoveryKey)
  return {
    warrant: warrantFormat.sign({ v: 1, peer, era: 0 }, member),
    eras: [{ era: 0, nonce: '', secret: eraSecretFrom(recoveryKey) }],
    noteKey: earlier.noteKey,
    keepingSecret: earlier.keepingSecret,
    tagKeys: [],
    vaultSecrets: []
  }
}

export class MachineKeys {
  /** They follow each retirement at once. */
  readonly working: MemberKeys
  readonly #me: Identity
  readonly #peerSeed: Uint8Array
  readonly #roster: Roster
  readonly #table: Table<Secrets>
  readonly #secrets: Secrets
  readonly #tagKeys: Map<string, Uint8Array>
  readonly #vaultSecrets: Map<string, Uint8Array>
  #atHand?: KeyAtHand & { earlier: EarlierKeys }

  static async open(
    identity: StoredIdentity,
    atHand: KeyAtHand | undefined,
    { roster, state, log }: { roster: Roster; state: StateFiles; log: Log }
  ): Promise<MachineKeys> {
    const { peer } = identityOf(identity.credential)
    const table = await state.table('secrets', secretsSchema, "this machine's keys")
    const stored = await table.get(peer)
    const secrets = stored ?? (atHand && firstSecrets(atHand.key, peer))
    if (secrets === undefined)
      throw new WeftError(
        'bad-key',
        "This machine's keys are missing or damaged, and the recovery key is not here.\n" +
          'Run `weft join --recover SHEET` with your recovery sheet. The repo stays as it is otherwise.'
      )
    const keys = new MachineKeys(identity, atHand, roster, table, secrets)
    // On a full disk the peer must still work. What is not saved now is found again at the next start.
    const save = (): Promise<void> =>
      keys
        .#save()
        .catch((error: unknown) => log.warn({ error: messageOf(error) }, "could not save this machine's keys"))
    roster.on('retirement', () => void (keys.#follow(keys.#atHand?.key) && save()))
    if (keys.#follow(atHand?.key) || stored === undefined) await save()
    return keys
  }

  private constructor(
    { credential, peerSeed }: StoredIdentity,
    atHand: KeyAtHand | undefined,
    roster: Roster,
    table: Table<Secrets>,
    secrets: Secrets
  ) {
    this.#me = identityOf(credential)
    this.#peerSeed = peerSeed
    this.#roster = roster
    this.#table = table
    this.#secrets = secrets
    this.#tagKeys = new Map(secrets.tagKeys)
    this.#vaultSecrets = new Map(secrets.vaultSecrets)
    this.#atHand = atHand && { ...atHand, earlier: memberKeys(atHand.key).earlier }
    const member: Signer = {
      publicKey: this.#me.member,
      sign: keyPairFromSeed(peerSeed).sign,
      get warrant() {
        return secrets.warrant
      }
    }
    this.working = keysFrom({
      member,
      get eraSecrets() {
        return secrets.eras
      },
      currentEra: () => this.#currentEra(),
      earlier: {
        noteKey: secrets.noteKey,
        keepingSecret: secrets.keepingSecret,
        tagKey: nonce => this.#tagKeys.get(toHex(nonce)) ?? this.#atHand?.earlier.tagKey(nonce),
        vaultSecret: id => this.#vaultSecrets.get(toHex(id)) ?? this.#atHand?.earlier.vaultSecret(id)
      }
    })
  }

  /** Whether the recovery key is in the repo. */
  get hasKey(): boolean {
    return this.#atHand?.isKept === true
  }

  /** `given` is the text of a key or a sheet. Without it, the key must be here. */
  recoveryKey(given?: string): Uint8Array {
    const key = given === undefined ? this.#atHand?.key : parseRecoveryKey(given)
    if (key === undefined) throw new WeftError('bad-key', KEY_NEEDED)
    if (memberKeys(key).member.publicKey !== this.#me.member)
      throw new WeftError(
        'bad-key',
        "That recovery key is another member's. Give the one that this machine joined with."
      )
    return key
  }

  memberKey(given?: string): KeyPair {
    return memberKeys(this.recoveryKey(given)).member
  }

  /** Why this machine must store nothing, if that is so. */
  problem(): string | undefined {
    const retirements = this.#roster.retirementsOf(this.#me.member)
    if (this.#roster.isRetired(this.#me))
      return 'This machine has been retired. To use it again, run `weft join --recover SHEET` with a new --repo.'
    if (retirements.some(({ value }) => !this.#hasEra(value.nonce)))
      return (
        'A machine of yours was retired, and the new keys were not given to this one. ' +
        `It stores nothing, and does not see all that is yours. ${MEND_KEYS}`
      )
    if (!isEraExposed(retirements)) return undefined
    return `Machines of yours were retired at the same time, so one may have the new keys. Nothing is stored until they are changed again. ${MEND_KEYS}`
  }

  /**
   * Takes from the recovery key every era's secret, and the keys of formats 1 and 2 that go with these notes' nonces and
   * vaults' IDs. They are on the disk when it resolves.
   */
  async learn(recoveryKey: Uint8Array, nonces: Iterable<Uint8Array>, vaultIds: Iterable<string>): Promise<void> {
    const { earlier, vaultSecret } = memberKeys(recoveryKey, this.#roster.retirementsOf(this.#me.member))
    this.#follow(recoveryKey)
    for (const nonce of nonces) this.#tagKeys.set(toHex(nonce), earlier.tagKey(nonce) as Uint8Array)
    for (const id of vaultIds) {
      const secret = earlier.vaultSecret(fromHex(id)) as Uint8Array
      if (sameBytes(secret, vaultSecret(fromHex(id)) as Uint8Array)) this.#vaultSecrets.set(id, secret)
    }
    await this.#save()
  }

  forgetRecoveryKey(): void {
    this.#atHand = undefined
  }

  #currentEra(): EraSecret {
    const problem = this.problem()
    if (problem !== undefined) throw new WeftError('bad-key', problem)
    return this.#secrets.eras[0]
  }

  #hasEra(nonce: Uint8Array): boolean {
    return this.#secrets.eras.some(each => each.nonce === toHex(nonce))
  }

  /** Says whether it has found anything new. */
  #follow(recoveryKey: Uint8Array | undefined): boolean {
    const [secrets, { peer, member }] = [this.#secrets, this.#me]
    const before = secrets.eras
    if (this.#roster.isRetired(this.#me)) return false
    for (const retirement of this.#roster.retirementsOf(member)) {
      const { era, nonce } = retirement.value
      if (this.#hasEra(nonce)) continue
      const found =
        recoveryKey === undefined
          ? openRetirement(retirement, peer, this.#peerSeed)
          : {
              secret: eraSecretFrom(recoveryKey, nonce),
              warrant: warrantFormat.sign({ v: 1, peer, era }, memberKeys(recoveryKey).member)
            }
      if (found === undefined) continue
      secrets.eras = [{ era, nonce: toHex(nonce), secret: found.secret }, ...secrets.eras].sort((a, b) => b.era - a.era)
      if (era > secrets.warrant.value.era) secrets.warrant = found.warrant
    }
    return secrets.eras !== before
  }

  async #save(): Promise<void> {
    const keyring = { tagKeys: [...this.#tagKeys], vaultSecrets: [...this.#vaultSecrets] }
    await this.#table.put(this.#me.peer, { ...this.#secrets, ...keyring })
  }
}

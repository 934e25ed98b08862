import { nameToBytes } from '../format/names.ts'
import { MAX_VAULT_NAME_BYTES } from '../format/vault-note.ts'

/** `/` and `:` end a name in a reference, and `~` tells two vaults of one name apart. */
const NOT_IN_NAMES = /[/\\:~\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu

/** The name that a vault gets from its folder. */
export function vaultNameFrom(folderName: string): string {
  const characters = [
    ...folderName
      .normalize('NFC')
      .replace(NOT_IN_NAMES, '_')
      .replace(/^[\s-]+/, '')
  ]
  while (nameToBytes(characters.join('')).length > MAX_VAULT_NAME_BYTES) characters.pop()
  return characters.join('').trimEnd() || 'root'
}

// The actions that let others read: an ID for what is there now, and a link that follows a vault.
import type { Action } from './actions.ts'
import { call } from './api.ts'
import { confirm, showSecret } from './dialogs.ts'
import type { Place } from './places.ts'
import { quoted } from './text.ts'

function audienceOf(url: string | undefined): string {
  return url === undefined
    ? 'Anyone in the swarm who has this can open it, in their dashboard or with `weft get`.'
    : 'Anyone who has this address can open it in a browser, while your gateway runs.'
}

/** `head` is the version's ID. */
export function share(vault: string, { head, path }: Place): Action {
  return {
    key: `share ${head}/${path}`,
    label: 'Share…',
    busyLabel: 'Sharing…',
    async run() {
      const { id, url, warnings } = await call('vaults/share', { reference: `${vault}:${path}`, at: head })
      showSecret(
        `Share ${quoted(path || vault)}`,
        url ?? id,
        `${audienceOf(url)} It stays as it is in this backup, until you remove it from your stored files.`,
        ...warnings
      )
      return undefined
    }
  }
}

export function showLink(vault: string, exists: boolean): Action {
  return {
    key: `link ${vault}`,
    label: exists ? 'Copy link…' : 'Make a link…',
    busyLabel: 'Getting the link…',
    async run() {
      const { link, url, warnings } = await call('vaults/link', { vault })
      showSecret(
        `The link to ${quoted(vault)}`,
        url ?? link ?? '',
        `${audienceOf(url)} It shows the whole of the latest backup, and of each later one, until you revoke it.`,
        ...warnings
      )
      return undefined
    }
  }
}

export function revokeLink(vault: string): Action {
  return {
    key: `revoke ${vault}`,
    label: 'Revoke link…',
    busyLabel: 'Revoking…',
    async run() {
      const consequence =
        'It stops working for everyone who has it, and shows no later backup. ' +
        'Members can still read the backups that they have opened with it.'
      if (!(await confirm(`Revoke the link to ${quoted(vault)}?`, consequence, 'Revoke for good'))) return undefined
      const { warnings } = await call('vaults/link', { vault, revoke: true })
      return {
        tone: warnings.length === 0 ? 'good' : 'warn',
        text: [`Revoked the link to ${quoted(vault)}.`, ...warnings].join(' ')
      }
    }
  }
}

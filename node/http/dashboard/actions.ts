import type { StoredObject } from '../../contract/results.ts'
import { call, messageOf } from './api.ts'
import { button } from './controls.ts'
import { confirm } from './dialogs.ts'
import type { Attributes, Child } from './dom.ts'
import { refresh } from './live.ts'
import { peerName } from './names.ts'
import { notify } from './notices.ts'
import { takeInventory } from './safety.ts'
import { changed, state } from './state.ts'
import { formatCount, plural, quoted } from './text.ts'
import { describeRepair, type Sentence } from './wording.ts'

export interface Action {
  /** Two actions with one key do not run at once. */
  key: string
  label: string
  busyLabel: string
  run: () => Promise<Sentence | undefined>
}

async function perform({ key, run }: Action): Promise<void> {
  if (state.busy.has(key)) return
  state.busy.add(key)
  changed()
  const outcome = await run().catch((error: unknown): Sentence => ({ tone: 'bad', text: messageOf(error) }))
  if (outcome !== undefined) notify(outcome)
  state.busy.delete(key)
  changed()
  refresh()
}

/** `face` takes the place of both labels. */
export function actionButton(action: Action, attributes: Attributes = {}, face?: Child): HTMLElement {
  const busy = state.busy.has(action.key)
  return button(
    face ?? (busy ? action.busyLabel : action.label),
    async () => {
      await perform(action)
    },
    { 'data-key': action.key, inactive: busy || state.connection !== 'live', ...attributes }
  )
}

/** With no ID, of everything that this peer owns or keeps. */
export function audit(id?: string): Action {
  return {
    key: `audit ${id}`,
    label: id === undefined ? 'Check everything' : 'Check',
    busyLabel: 'Checking…',
    async run() {
      const slots = (await call('objects/audit', { id })).objects.flatMap(object => object.slots)
      const passed = slots.filter(({ outcome }) => outcome === 'ok').length
      return {
        tone: passed === slots.length ? 'good' : 'warn',
        text: `${formatCount(passed)} of ${plural(slots.length, 'piece')} passed the check.`
      }
    }
  }
}

/** Whoever asks for a repair does not mean to wait for offline holders. The peer does that by itself. */
export function repair(id?: string): Action {
  return {
    key: `repair ${id}`,
    label: 'Repair now',
    busyLabel: 'Repairing…',
    run: async () => describeRepair(await call('objects/repair', { id, now: true }))
  }
}

export function remove({ id, name }: StoredObject): Action {
  return {
    key: `remove ${id}`,
    label: 'Remove…',
    busyLabel: 'Removing…',
    async run() {
      const consequence =
        'The ID stops working for everyone. It stays in your bin for 30 days, and is then gone for good.'
      if (!(await confirm(`Remove ${quoted(name)}?`, consequence, 'Put in the bin'))) return undefined
      const { pending } = await call('objects/remove', { id })
      changed({
        inventory:
          state.inventory &&
          takeInventory(state.inventory.objects.filter(object => object.id !== id).reverse(), state.inventory.vaults)
      })
      const later = pending.length === 0 ? '' : ` ${plural(pending.length, 'offline holder')} will be told later.`
      return { tone: 'good', text: `Removed ${quoted(name)}.${later}` }
    }
  }
}

export function pardon(peer: string): Action {
  return {
    key: `pardon ${peer}`,
    label: 'Pardon',
    busyLabel: 'Pardoning…',
    async run() {
      await call('peers/pardon', { who: peer })
      return { tone: 'good', text: `Pardoned ${peerName(peer)}, on this peer only. New reports will count again.` }
    }
  }
}

export async function copy(secret: string, caution: string): Promise<void> {
  try {
    await navigator.clipboard.writeText(secret)
    notify({ tone: 'good', text: `Copied. ${caution}` })
  } catch {
    notify({ tone: 'warn', text: 'The browser would not copy. Select the ID and copy it yourself.' })
  }
}

import type { StoredObject } from '../../contract/results.ts'
import { call, messageOf } from './api.ts'
import { button } from './controls.ts'
import { confirmRemoval } from './dialogs.ts'
import type { Attributes } from './dom.ts'
import { refresh } from './live.ts'
import { notify } from './notices.ts'
import { takeInventory } from './safety.ts'
import { changed, state } from './state.ts'
import { formatCount, plural, quoted, shortName } from './text.ts'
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

export function actionButton(action: Action, attributes: Attributes = {}): HTMLElement {
  const busy = state.busy.has(action.key)
  return button(
    busy ? action.busyLabel : action.label,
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
    label: id === undefined ? 'Audit all' : 'Audit',
    busyLabel: 'Auditing…',
    async run() {
      const slots = (await call('objects/audit', { id })).objects.flatMap(object => object.slots)
      const passed = slots.filter(({ outcome }) => outcome === 'ok').length
      return {
        tone: passed === slots.length ? 'good' : 'warn',
        text: `${formatCount(passed)} of ${plural(slots.length, 'slot')} passed the audit.`
      }
    }
  }
}

export function repair(id: string | undefined, now: boolean): Action {
  return {
    key: `repair ${id} ${now}`,
    label: `Repair${id === undefined ? ' all' : ''}${now ? ' now' : ''}`,
    busyLabel: 'Repairing…',
    run: async () => describeRepair(await call('objects/repair', { id, now }))
  }
}

export function remove({ id, name }: StoredObject): Action {
  return {
    key: `remove ${id}`,
    label: 'Remove…',
    busyLabel: 'Removing…',
    async run() {
      if (!(await confirmRemoval(name))) return undefined
      const { pending } = await call('objects/remove', { id })
      changed({
        inventory:
          state.inventory &&
          takeInventory(state.inventory.objects.filter(object => object.id !== id).reverse(), state.peers)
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
      return { tone: 'good', text: `Pardoned ${shortName(peer)}, on this peer only. New reports will count again.` }
    }
  }
}

export async function copyId(id: string): Promise<void> {
  try {
    await navigator.clipboard.writeText(id)
    notify({ tone: 'good', text: 'Copied. Any member who has this ID can read the object.' })
  } catch {
    notify({ tone: 'warn', text: 'The browser would not copy. Select the ID and copy it yourself.' })
  }
}

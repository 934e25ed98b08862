// Keeps the state in step with the peer.
import type { PeerEvent } from '../../contract/events.ts'
import type { PeerStatus } from '../../contract/results.ts'
import { call, CallError, events, messageOf } from './api.ts'
import { keepUp } from './browsing.ts'
import { announce } from './notices.ts'
import { Poller, sleep } from './poller.ts'
import { takeInventory } from './safety.ts'
import { changed, state } from './state.ts'
import { describe } from './wording.ts'

const STATUS_EVERY_MS = 2000
/** A listing asks every holder. */
const LIST_EVERY_MS = 30_000
/** The ledger asks every peer, and changes slowly. */
const USAGE_EVERY_MS = 120_000
const RECONNECT_MS = 2000
export const RATES_KEPT = 60

let measuredAt = 0
let listening = new AbortController()

function isAdmitted(): boolean {
  return ['opening', 'live', 'stopped'].includes(state.connection)
}

function noteRate(status: PeerStatus): void {
  const now = performance.now()
  const perSecond = (name: 'bytesIn' | 'bytesOut'): number =>
    (Math.max(0, status[name] - (state.status ?? status)[name]) * 1000) / (now - measuredAt)
  if (state.status !== undefined)
    state.rates = [...state.rates, { bytesIn: perSecond('bytesIn'), bytesOut: perSecond('bytesOut') }].slice(
      -RATES_KEPT
    )
  measuredAt = now
}

const listing = new Poller(LIST_EVERY_MS, async () => {
  if (state.connection !== 'live') return
  try {
    const [{ objects }, { vaults }] = await Promise.all([call('objects', {}), call('vaults', {})])
    // The status goes by what the holders have just said.
    const status = await call('status', {})
    noteRate(status)
    changed({ inventory: takeInventory(objects, vaults), status, listError: undefined })
    browsed.soon()
  } catch (error) {
    changed({ listError: messageOf(error) })
  }
})

const browsed = new Poller(LIST_EVERY_MS, async () => {
  if (state.connection === 'live') await keepUp()
})

const ledger = new Poller(USAGE_EVERY_MS, async () => {
  if (state.connection !== 'live' || state.status?.role === 'reader') return
  // The last figures stay. The look at the status says if the peer has stopped.
  const answer = await call('swarm/usage', {}).catch(() => undefined)
  if (answer !== undefined) changed({ usage: answer.members })
})

const overview = new Poller(STATUS_EVERY_MS, async () => {
  if (!isAdmitted()) return
  try {
    const [status, { peers }] = await Promise.all([call('status', {}), call('peers', {})])
    const wasLive = state.connection === 'live'
    noteRate(status)
    changed({ connection: 'live', status, peers })
    if (!wasLive) for (const poller of [listing, ledger]) poller.soon()
  } catch (error) {
    changed({ connection: error instanceof CallError && error.status === 401 ? 'restarted' : 'stopped' })
  }
})

export function refresh(): void {
  for (const poller of [overview, listing, ledger]) poller.soon()
}

/** A listing names neither the parts of a vault nor their holders, so any peer or unknown ID may be one. */
function changesListing(event: PeerEvent): boolean {
  const { inventory } = state
  if (inventory === undefined) return true
  if (event.type === 'peer') return inventory.vaults.length > 0 || inventory.holders.has(event.peer)
  if (event.type !== 'audited') return event.type !== 'repairing'
  if (event.id === null) return false
  const object = inventory.byId.get(event.id)
  return [event, ...(object === undefined ? inventory.vaults : [object])].some(({ health }) => health !== 'healthy')
}

function take(event: PeerEvent, since: number): void {
  if (!state.history.add(event)) return
  if (event.type === 'peer' || event.type === 'standing') overview.soon()
  if (changesListing(event)) listing.soon()
  if (event.at > since && ['standing', 'repaired', 'repair-failed'].includes(event.type))
    announce(describe(event, 1).text)
  changed()
}

async function listen(): Promise<void> {
  for (; isAdmitted(); await sleep(RECONNECT_MS)) {
    if (document.hidden) continue
    listening = new AbortController()
    const since = Date.now()
    try {
      for await (const event of events(listening.signal)) take(event, since)
    } catch {
      // The next look at the status says what went wrong.
    }
    overview.soon()
  }
}

export function goLive(): void {
  // A browser allows six connections to the peer in all, so hidden tabs give theirs up.
  document.addEventListener('visibilitychange', () => {
    if (document.hidden) listening.abort()
    else refresh()
  })
  // Whoever comes back from a terminal may have just changed a vault.
  window.addEventListener('focus', refresh)
  overview.soon()
  void listen()
}

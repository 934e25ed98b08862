import { CallError, hasToken, redeem } from './api.ts'
import { byId, patch } from './dom.ts'
import { goLive } from './live.ts'
import { dismissNotices } from './notices.ts'
import { changed, onChange } from './state.ts'
import { acceptUploads } from './uploads.ts'
import { pageView } from './view-page.ts'

/** Takes the ticket out of the address bar and the tab's history. */
function takeTicket(): string {
  const ticket = location.hash.slice(1)
  history.replaceState(null, '', location.pathname)
  return ticket
}

async function open(): Promise<void> {
  const ticket = takeTicket()
  try {
    if (ticket !== '') await redeem(ticket)
  } catch (error) {
    if (!hasToken())
      return changed({ connection: error instanceof CallError && error.status === 0 ? 'stopped' : 'expired' })
  }
  if (hasToken()) goLive()
  else changed({ connection: 'no-link' })
}

onChange(() => {
  patch(byId('page'), pageView())
})
changed()
acceptUploads()
// A new link pasted into this tab differs only in its fragment, and would not load the page again.
window.addEventListener('hashchange', () => {
  location.reload()
})
window.addEventListener('keydown', ({ key }) => {
  if (key === 'Escape') dismissNotices()
})
await open()

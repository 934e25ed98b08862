import { button, icon, prose } from './controls.ts'
import { byId, h } from './dom.ts'
import type { Sentence } from './wording.ts'

const SHOWN_MS = 6000
const MAX_NOTICES = 3

/** Good news goes by itself. Anything else stays until it is dismissed. */
export function notify({ tone, text }: Sentence): void {
  const tray = byId('notices')
  const before = document.activeElement
  const dismiss = (): void => {
    if (notice.contains(document.activeElement) && before instanceof HTMLElement) before.focus()
    notice.remove()
  }
  const notice = h(
    'div',
    { class: 'notice' },
    icon(tone),
    h('p', {}, prose(text)),
    button(icon('close'), dismiss, { class: 'bare', 'aria-label': 'Dismiss' })
  )
  tray.append(notice)
  if (tray.childElementCount > MAX_NOTICES) tray.firstElementChild?.remove()
  if (tone === 'good') setTimeout(dismiss, SHOWN_MS)
}

export function dismissNotices(): void {
  for (const each of byId('notices').querySelectorAll('button')) each.click()
}

/** For screen readers only. */
export function announce(text: string): void {
  byId('announcer').textContent = text
}

// An alert can hold names that others have chosen. Whatever receives it must show them, and never act on them.

export interface Alert {
  kind:
    | 'at-risk'
    | 'backup-failed'
    | 'silent'
    | 'diverged'
    | 'held'
    | 'stale'
    | 'removed'
    | 'revived'
    | 'keys'
    | 'disk'
    | 'test'
  /** For a person. Chat services show a field of this name. */
  text: string
  peer: string
  at: number
}

/** Discord takes 2,000 characters, and ntfy 4,096 bytes. */
const MAX_TEXT = { length: 2000, bytes: 4000 }
const DISCORD_NO_PREVIEWS = 4

const DISCORD = /^\/api(\/v\d+)?\/webhooks\/\d+\/[\w-]+\/?$/
const GOOGLE_CHAT = /^\/v1\/spaces\/[\w-]+\/messages$/
const SLACK = /^\/services\/T\w+\/B\w+\/\w+$/
/** ntfy runs at any address, so all get these headers. They make it show the field `text` in place of the JSON. */
const NTFY_HEADERS = { 'x-template': 'yes', 'x-message': '{{.text}}' }
const NTFY_OWN_TEMPLATE = ['x-template', 'template', 'tpl']

/** Cuts between characters. */
export function shortened(text: string): string {
  const start = text.slice(0, MAX_TEXT.length).replace(/\p{Cs}$/u, '')
  return start.slice(0, new TextEncoder().encodeInto(start, new Uint8Array(MAX_TEXT.bytes)).read)
}

/** Chat services share no way to escape `@all`, `<!channel>` or `[label](address)`, so these are broken up. */
function inert(text: string): string {
  return shortened(text.replaceAll('@', '@\u200b').replaceAll('<', '‹').replaceAll('>', '›').replaceAll('](', '] ('))
}

/** A service is known by its path, so that it may be behind a proxy. Only Google Chat refuses the alert's own fields. */
function bodyFor({ pathname }: URL, alert: Alert): object {
  const text = inert(alert.text)
  if (GOOGLE_CHAT.test(pathname)) return { text }
  if (SLACK.test(pathname)) return { ...alert, text: text.replaceAll('&', '&amp;'), mrkdwn: false }
  if (!DISCORD.test(pathname)) return { ...alert, text }
  const content = shortened(text.replace(/[\\*_~`|[\]]/g, '\\$&'))
  return { ...alert, text, content, allowed_mentions: { parse: [] }, flags: DISCORD_NO_PREVIEWS }
}

export function webhookRequest(address: URL, alert: Alert): { headers: Record<string, string>; body: string } {
  const hasTemplate = NTFY_OWN_TEMPLATE.some(name => address.searchParams.has(name))
  return {
    headers: { 'content-type': 'application/json', ...(!hasTemplate && NTFY_HEADERS) },
    body: JSON.stringify(bodyFor(address, alert))
  }
}

/**
 * cmd.exe puts a variable's value into the command line before it parses that, and no quoting survives a quote in the
 * value. Windows also turns look-alikes into ASCII for older programs, the letters U+01C0 to U+01C3 among them. So the
 * text keeps only what means nothing to a shell. A final backslash would escape the quote that follows it.
 */
function forCmd(text: string): string {
  return text
    .replace(/[^\p{Lu}\p{Ll}\p{Lo}\p{Mc}\p{Mn}0-9.,:/\\_-]|[\u01c0-\u01c3]|[\u0300-\u036f]/gu, ' ')
    .replace(/ +/g, ' ')
    .replace(/[ \\]+$/, '')
}

export function commandVariables({ kind, text }: Alert, platform: NodeJS.Platform): Record<string, string> {
  return { WEFT_ALERT_KIND: kind, WEFT_ALERT_TEXT: platform === 'win32' ? forCmd(text.normalize('NFC')) : text }
}

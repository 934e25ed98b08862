import type { Entry } from '../../../protocols/format/entry.ts'
import { nameFromBytes, nameToBytes, printable } from '../../../protocols/format/names.ts'
import { formatSize } from '../../base/units.ts'

/** Entries on one page of a listing. */
export const PAGE_ENTRIES = 5000

const STYLE =
  ':root{color-scheme:light dark;font:16px/1.5 system-ui,sans-serif}' +
  'body{max-width:60rem;margin:2rem auto;padding:0 1rem}\n' +
  'h1{font-size:1.25rem}h1,td{overflow-wrap:anywhere}table{width:100%;border-collapse:collapse}' +
  'td,th{padding:.35rem .5rem;text-align:left;border-bottom:1px solid #8884}\n' +
  'td+td,th+th{text-align:right;white-space:nowrap}'
const PREAMBLE =
  '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'

function text(value: string): string {
  return printable(value).replace(/[&<>"']/g, character => `&#${character.charCodeAt(0)};`)
}

/** Byte for byte, so that names which are not UTF-8 have URLs too. */
export function encodeName(name: string): string {
  return nameToBytes(name)
    .toString('latin1')
    .replace(/[^\w.~-]/g, byte => `%${byte.charCodeAt(0).toString(16).padStart(2, '0')}`)
}

export function decodeName(encoded: string): string {
  return nameFromBytes(
    Buffer.from(
      encoded.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16))),
      'latin1'
    )
  )
}

function rowOf({ path, type, size, mtimeMs, target }: Entry): string {
  const slash = type === 'folder' ? '/' : ''
  const name =
    target === undefined
      ? `<a href="./${encodeName(path)}${slash}">${text(path)}${slash}</a>`
      : `${text(path)} → ${text(target)}`
  const day = new Date(mtimeMs ?? NaN).toJSON()?.split('T')[0] ?? ''
  return `<tr><td>${name}<td>${type === 'file' ? formatSize(size) : ''}<td>${day}`
}

/** Pages count from 1. Links are relative, so the page never spells out the content ID. */
export function listingPage(name: string, entries: readonly Entry[], page: number, isTop: boolean): string {
  const more =
    page * PAGE_ENTRIES < entries.length
      ? `<p><a href="?page=${page + 1}">Next ${PAGE_ENTRIES} of ${entries.length}</a>`
      : ''
  const up = isTop ? '' : '<tr><td><a href="../">../</a><td><td>'
  const rows = entries.slice((page - 1) * PAGE_ENTRIES, page * PAGE_ENTRIES).map(rowOf)
  return `${PREAMBLE}<title>${text(name)}</title><style>${STYLE}</style>
<h1>${text(name)}/</h1><table><tr><th>Name<th>Size<th>Modified${up}
${rows.join('\n')}</table>${more}`
}

import type { Entry } from '../../../protocols/format/entry.ts'
import { nameFromBytes, nameToBytes, printable } from '../../../protocols/format/names.ts'
import { formatSize, plural } from '../../base/units.ts'
import { LISTING_STYLE, LOGO } from './listing-style.ts'

/** Entries on one page of a listing. */
export const PAGE_ENTRIES = 5000
/** A page without scripts loads all its pictures at once, and at their full size. */
export const PAGE_PICTURES = 48
const LARGEST_PICTURE_BYTES = 25_000_000
const PICTURE = /\.(jpe?g|png|gif|webp|avif)$/i
const NATURAL_ORDER = new Intl.Collator('en', { numeric: true })

const PREAMBLE =
  '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'

function text(value: string): string {
  return printable(value).replace(/[&<>"']/g, character => `&#${character.charCodeAt(0)};`)
}

/** Byte for byte, so that names which are not UTF-8 have URLs too. */
function encodeName(name: string): string {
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

function rowOf({ path, type, size, mtimeMs, target, stale }: Entry): string {
  const slash = type === 'folder' ? '/' : ''
  const name =
    target === undefined
      ? `<a href="./${encodeName(path)}${slash}">${text(path)}${slash}</a>`
      : `${text(path)} → ${text(target)}`
  const day = new Date(mtimeMs ?? NaN).toJSON()?.split('T')[0] ?? ''
  return `<tr><td>${name}${stale === undefined ? '' : ' (an older copy)'}<td>${type === 'file' ? formatSize(size) : ''}<td>${day}`
}

function isPicture({ type, path, size }: Entry): boolean {
  return type === 'file' && PICTURE.test(path) && size <= LARGEST_PICTURE_BYTES
}

function tileOf({ path }: Entry): string {
  const href = `./${encodeName(path)}`
  return `<li><a href="${href}"><img src="${href}" alt="" decoding="async"><bdi>${text(path)}</bdi></a>`
}

function pager(page: number, pages: number): string {
  const previous = page > 1 ? `<a href="?page=${page - 1}">Previous</a>` : ''
  const next = page < pages ? `<a href="?page=${page + 1}">Next</a>` : ''
  return pages > 1 ? `<nav>${previous}<span>Page ${page} of ${pages}</span>${next}</nav>` : ''
}

function summaryOf(entries: readonly Entry[]): string {
  const files = entries.filter(({ type }) => type === 'file')
  const folders = entries.filter(({ type }) => type === 'folder').length
  const bytes = files.reduce((sum, { size }) => sum + size, 0)
  const parts = [
    folders > 0 && plural(folders, 'folder'),
    files.length > 0 && `${plural(files.length, 'file')}, ${formatSize(bytes)}`
  ]
  return parts.filter(Boolean).join(' · ') || 'Nothing is here.'
}

/** Pages count from 1. Links are relative, so the page never spells out the content ID. */
export function listingPage(name: string, entries: readonly Entry[], page: number, isTop: boolean): string {
  const sorted = entries.toSorted(
    (a, b) => Number(b.type === 'folder') - Number(a.type === 'folder') || NATURAL_ORDER.compare(a.path, b.path)
  )
  const [pictures, others] = [sorted.filter(isPicture), sorted.filter(entry => !isPicture(entry))]
  const pages = Math.ceil(Math.max(pictures.length / PAGE_PICTURES, others.length / PAGE_ENTRIES))
  const rows = others.slice((page - 1) * PAGE_ENTRIES, page * PAGE_ENTRIES).map(rowOf)
  const tiles = pictures.slice((page - 1) * PAGE_PICTURES, page * PAGE_PICTURES).map(tileOf)
  return [
    `${PREAMBLE}<title>${text(name)}</title><style>${LISTING_STYLE}</style>`,
    `<header>${LOGO}Weft</header><main>${isTop ? '' : '<a href="../">← Up</a>'}`,
    `<div class="top"><div><h1>${text(name)}</h1><p>${summaryOf(entries)}</div>`,
    '<a class="button" href="?download">Download all as a zip</a></div>',
    rows.length === 0 ? '' : `<table><tr><th>Name<th>Size<th>Modified\n${rows.join('\n')}</table>`,
    tiles.length === 0 ? '' : `<ul>${tiles.join('\n')}</ul>`,
    `${pager(page, pages)}</main>`
  ].join('\n')
}

import { lstatSync, mkdirSync, readdirSync, readFileSync, readlinkSync, symlinkSync, writeFileSync } from 'node:fs'
import { nameFromBytes, nameToBytes } from '../../../protocols/format/names.ts'
import { digest, scratch } from '../../support/data.ts'

/** Names that must come back byte for byte. `\udcNN` stands for the byte NN where it is not UTF-8. */
export const ODD_NAMES = [
  '日本語',
  'שלום',
  '👩‍🔬',
  'caf\u00e9',
  'cafe\u0301',
  'caf\udce9',
  '\udcff\udcfe',
  '\ufffd',
  '\ufeffbom',
  ' two  spaces ',
  '"double" \'single\'',
  'line\nbreak',
  '\x1b[2Jescape',
  '\u009bcsi',
  'gpj.\u202eexe',
  'back\\slash',
  '<script>&',
  '-rf',
  '...',
  '%2e%2e',
  '__proto__',
  'x'.repeat(255)
]

/** Creates a file from a string or bytes, a link from `['target']`, and a folder from an object. */
export function create(path, content) {
  if (Array.isArray(content)) {
    symlinkSync(nameToBytes(content[0]), nameToBytes(path))
  } else if (typeof content === 'string' || content instanceof Uint8Array) {
    writeFileSync(nameToBytes(path), content)
  } else {
    mkdirSync(nameToBytes(path), { recursive: true })
    for (const [name, child] of Object.entries(content)) create(`${path}/${name}`, child)
  }
  return path
}

/** A folder with this content, removed when the test ends. */
export function folderWith(content) {
  return create(scratch(), content)
}

/** What is at `path`, in the form that `create` takes. Large files are shown by their digest. */
export function contentOf(path) {
  const location = nameToBytes(path)
  const stats = lstatSync(location)
  if (stats.isSymbolicLink()) return [nameFromBytes(readlinkSync(location, 'buffer'))]
  if (stats.isFile()) return stats.size > 1000 ? digest(readFileSync(location)) : readFileSync(location, 'utf8')
  return Object.fromEntries(
    readdirSync(location, 'buffer')
      .map(nameFromBytes)
      .map(name => [name, contentOf(`${path}/${name}`)])
  )
}

export const oddTree = () => Object.fromEntries(ODD_NAMES.map((name, i) => [name, `file ${i}`]))

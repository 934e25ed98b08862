// An ESLint rule: a file may import only from its own layer, and from those below it in this list.
import { dirname, relative, resolve, sep } from 'node:path'

const ROOT = resolve(import.meta.dirname, '..')

/** A file belongs to the longest entry that its path starts with. */
const LAYERS = [
  'test/',
  'cli/',
  'cli/output/',
  'node/index.ts',
  'node/devnet/',
  'node/peer/',
  'node/http/',
  'node/http/api/',
  'node/http/s3/',
  'node/http/gateway/',
  'node/http/dashboard/',
  'node/http/common/',
  'node/vaults/',
  'node/vaults/bin/',
  'node/vaults/buckets/',
  'node/vaults/prune/',
  'node/vaults/write/',
  'node/vaults/verdict.ts',
  'node/vaults/state/',
  'node/vaults/read/',
  'node/keeper/',
  'node/keeper/repair/',
  'node/keeper/grants/',
  'node/keeper/audit/',
  'node/keeper/context.ts',
  'node/objects/bin/',
  'node/objects/write/',
  'node/objects/place/',
  'node/objects/catalogue/',
  'node/objects/read/',
  'node/holder/',
  'node/holder/handlers/',
  'node/holder/disk/',
  'node/swarm/reputation/',
  'node/swarm/',
  'node/swarm/services/',
  'node/swarm/streams/',
  'node/swarm/connections/',
  'node/swarm/membership/',
  'node/swarm/patches/',
  'node/files/',
  'node/repo/',
  'node/contract/',
  'node/base/',
  'protocols/wire/',
  'protocols/vault/',
  'protocols/analysis/',
  'protocols/upkeep/',
  'protocols/integrity/',
  'protocols/format/',
  'protocols/coding/',
  'protocols/errors.ts'
]

function layerOf(file) {
  const path = relative(ROOT, file).replaceAll(sep, '/')
  const [longest] = LAYERS.filter(layer => path.startsWith(layer)).sort((a, b) => b.length - a.length)
  return longest
}

export const layersRule = {
  create(context) {
    const own = layerOf(context.filename)
    function check({ source }) {
      if (typeof source?.value !== 'string' || !source.value.startsWith('.')) return
      const other = layerOf(resolve(dirname(context.filename), source.value))
      if (own === undefined || other === undefined) {
        context.report({ node: source, message: 'A new folder needs a place in the list in .scripts/layers.js.' })
      } else if (LAYERS.indexOf(other) < LAYERS.indexOf(own)) {
        context.report({ node: source, message: `${own} may not import from ${other}, which lies above it.` })
      }
    }
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportNamedDeclaration: check,
      ExportAllDeclaration: check
    }
  }
}

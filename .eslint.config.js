import js from '@eslint/js'
import stylistic from '@stylistic/eslint-plugin'
import globals from 'globals'
import typescript from 'typescript-eslint'

// Imports point down these lists only. `node/*.ts`, which assembles a peer, lies between devnet and http.
const NODE_LAYERS = ['devnet', 'http', 'keeper', 'objects', 'holder', 'swarm', 'files', 'repo', 'contract', 'base']
const PROTOCOL_LAYERS = ['wire', 'analysis', 'integrity', 'format', 'coding']

function forbid (files, ...patterns) {
  const rules = patterns.map(([regex, message]) => ({ regex, message }))
  // Dynamic imports are not covered by the first rule.
  const dynamic = patterns.map(([regex, message]) => ({ selector: `ImportExpression[source.value=/${regex.replaceAll('/', '\\u002f')}/]`, message }))
  return { files, rules: { 'no-restricted-imports': ['error', { patterns: rules }], 'no-restricted-syntax': ['error', ...dynamic] } }
}

function above (layers, layer) {
  return [`^(\\.\\./)+(${['cli', 'test', ...layers.slice(0, layers.indexOf(layer))].join('|')})/`, 'Imports point down the list of layers only.']
}

/** For a file `depth` folders below `node/`. */
function noAssembly (depth) {
  return [`^(\\.\\./){${depth}}[\\w-]+\\.ts$`, 'The files that assemble a peer lie above its layers.']
}

const NO_PEER = ['^(\\.\\./)+node/', 'protocols/ knows nothing of a running peer.']
const NO_IO = ['^node:(?!crypto$|buffer$|util$)', 'protocols/ has no disk, no network and no clock.']

export default typescript.config(
  { ignores: ['dist/', '.releases/', 'protocols/coding/kernel-binary.ts'] },
  js.configs.recommended,
  typescript.configs.recommended,
  stylistic.configs.customize({ braceStyle: '1tbs', commaDangle: 'never' }),
  {
    languageOptions: { globals: globals.node },
    rules: {
      '@stylistic/space-before-function-paren': ['error', 'always'],
      '@stylistic/generator-star-spacing': ['error', 'both'],
      '@stylistic/yield-star-spacing': ['error', 'both'],
      '@stylistic/arrow-parens': ['error', 'as-needed'],
      '@stylistic/operator-linebreak': ['error', 'after', { overrides: { '?': 'before', ':': 'before', '|': 'before' } }],
      '@stylistic/max-statements-per-line': 'off',
      '@stylistic/list-style': 'off',
      '@stylistic/no-mixed-operators': 'off',
      '@stylistic/indent-binary-ops': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', varsIgnorePattern: '^_' }],
      'eqeqeq': 'error'
    }
  },
  {
    files: ['{cli,node,protocols}/**/*.ts'],
    ignores: ['protocols/coding/assembly/**'],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
      '@typescript-eslint/await-thenable': 'error'
    }
  },
  forbid(['cli/**/*.ts'], ['^(\\.\\./)+test/', 'The product does not import its tests.']),
  forbid(['node/*.ts'], ['^(\\./devnet|\\.\\./cli|\\.\\./test)/', 'Imports point down the list of layers only.']),
  ...NODE_LAYERS.flatMap(layer => [1, 2].map(depth => forbid([`node/${layer}/${'*/'.repeat(depth - 1)}*.ts`], above(NODE_LAYERS, layer), ...layer === 'devnet' ? [] : [noAssembly(depth)]))),
  {
    files: ['node/http/dashboard/*.ts'],
    rules: {
      'no-restricted-imports': ['error', { patterns: [{ regex: '^(?!\\./)', allowTypeImports: true, message: 'The browser can load only this folder.' }] }],
      '@typescript-eslint/no-import-type-side-effects': 'error',
      'no-restricted-globals': ['error', 'Buffer', 'process'],
      'no-restricted-properties': ['error', ...['innerHTML', 'outerHTML', 'insertAdjacentHTML'].map(property => ({ property, message: 'Names are untrusted text.' }))]
    }
  },
  forbid(['protocols/*.ts'], ['^\\.', 'This file lies below every layer.']),
  ...PROTOCOL_LAYERS.map(layer => forbid([`protocols/${layer}/**/*.ts`], above(PROTOCOL_LAYERS, layer), NO_PEER, NO_IO)),
  { files: ['protocols/**/*.ts'], rules: { 'no-restricted-globals': ['error', 'Date', 'performance', 'setTimeout', 'setInterval', 'process'] } }
)

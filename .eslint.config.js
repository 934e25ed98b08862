import js from '@eslint/js'
import globals from 'globals'
import typescript from 'typescript-eslint'
import { layersRule } from './.scripts/layers.js'

export default typescript.config(
  { ignores: ['dist/', '.releases/', 'protocols/coding/kernel-binary.ts'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: {
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', varsIgnorePattern: '^_' }],
      eqeqeq: 'error',
      'no-nested-ternary': 'error'
    }
  },
  {
    files: ['{cli,node,protocols}/**/*.ts'],
    ignores: ['protocols/coding/assembly/**'],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    plugins: { weft: { rules: { layers: layersRule } } },
    rules: {
      'weft/layers': 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
      '@typescript-eslint/await-thenable': 'error'
    }
  },
  {
    files: ['node/http/dashboard/*.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [{ regex: '^(?!\\./)', allowTypeImports: true, message: 'The browser can load only this folder.' }]
        }
      ],
      '@typescript-eslint/no-import-type-side-effects': 'error',
      'no-restricted-globals': ['error', 'Buffer', 'process'],
      'no-restricted-properties': [
        'error',
        ...['innerHTML', 'outerHTML', 'insertAdjacentHTML'].map(property => ({
          property,
          message: 'Names are untrusted text.'
        }))
      ]
    }
  },
  {
    files: ['protocols/**/*.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        {
          patterns: [
            {
              regex: '^node:(?!crypto$|buffer$|util$|zlib$)',
              message: 'protocols/ has no disk, no network and no clock.'
            }
          ]
        }
      ],
      'no-restricted-globals': ['error', 'Date', 'performance', 'setTimeout', 'setInterval', 'process']
    }
  }
)

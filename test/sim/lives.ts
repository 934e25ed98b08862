import '../../node/base/polyfill.ts'
import { Life } from './life/life.ts'
import { Year } from './years/year.ts'

/** A number is a seed, and a word names one of the years. */
export const lifeOf = (seed, ...args) => new (typeof seed === 'number' ? Life : Year)(seed, ...args)

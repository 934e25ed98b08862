import '../../node/base/polyfill.ts'
import { Life } from './life/life.ts'
import { BucketSeason } from './years/bucket.ts'
import { Year } from './years/year.ts'

/** A number is a seed, and a word names one of the years. */
export function lifeOf(seed, ...args) {
  if (typeof seed === 'number') return new Life(seed, ...args)
  return seed === 'bucket' ? new BucketSeason(seed, ...args) : new Year(seed, ...args)
}

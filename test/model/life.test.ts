import { describe, it } from 'vitest'
import { startCast } from '../support/cast.ts'
import { Life } from './life.ts'

const DAYS = 8
const [first, last = first] = (process.env.WEFT_MODEL_SEEDS ?? '1-2').split('-').map(Number)

describe('an object that was acknowledged and not removed', () => {
  it.each(Array.from({ length: last - first + 1 }, (_, i) => first + i))(
    'keeps k shares, reads, and is not called lost, with seed %i',
    async seed => {
      const life = new Life(await startCast({ advertising: true }), seed)
      try {
        await life.begin()
        for (let day = 0; day < DAYS; day++) await life.day()
        await life.end()
      } catch (error) {
        error.message += `\n\n${life.story.join('\n')}`
        throw error
      }
    }
  )
})

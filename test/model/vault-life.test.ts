import { describe, it } from 'vitest'
import { startCast } from '../support/cast.ts'
import { VaultLife } from './vault-life.ts'

const DAYS = 4
const [first, last = first] = (process.env.WEFT_MODEL_SEEDS ?? '1-2').split('-').map(Number)

describe('a version or share that was acknowledged and not removed', () => {
  it.each(Array.from({ length: last - first + 1 }, (_, i) => first + i))(
    'reads, and nothing else is left, with seed %i',
    async seed => {
      const life = new VaultLife(await startCast(), seed)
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

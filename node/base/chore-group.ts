import type { Chore } from './chore.ts'

/** What a peer does with its background work, be it one chore or several. */
export type Background = Pick<Chore, 'start' | 'reschedule' | 'run' | 'stop'>

/** Chores that are started, stepped and stopped together, while each keeps its own time. */
export function choreGroup(chores: readonly Chore[]): Background {
  return {
    start: delayMs => {
      for (const chore of chores) chore.start(delayMs)
    },
    reschedule: () => {
      for (const chore of chores) chore.reschedule()
    },
    run: async () => {
      await Promise.all(
        chores.map(async chore => {
          await chore.run()
        })
      )
    },
    stop: async () => {
      await Promise.all(
        chores.map(async chore => {
          await chore.stop()
        })
      )
    }
  }
}

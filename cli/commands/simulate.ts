import type { Command } from 'commander'
import { addSimulateAdversary } from './simulate-adversary.ts'
import { addSimulateChurn } from './simulate-churn.ts'
import { addSimulateEavesdropper } from './simulate-eavesdropper.ts'
import { addSimulateMind } from './simulate-mind.ts'

export function addSimulate(program: Command): void {
  const simulate = program.command('simulate').description("run the papers' experiments, seeded, on Weft's own code")
  for (const add of [addSimulateMind, addSimulateEavesdropper, addSimulateAdversary, addSimulateChurn]) add(simulate)
}

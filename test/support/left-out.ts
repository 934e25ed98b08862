import type { Reporter, TestModule } from 'vitest/node'

/** Ends a run with the tests that `needs` left out, so that a pass is not taken for more than it is. */
export class LeftOutReporter implements Reporter {
  onTestRunEnd(modules: readonly TestModule[]) {
    const counts = new Map<string, number>()
    for (const module of modules) {
      for (const test of module.children.allTests()) {
        const { lacks } = test.meta() as { lacks?: string[] }
        if (lacks === undefined) continue
        const what = `${module.relativeModuleId}, for want of ${lacks.join(' and ')}`
        counts.set(what, (counts.get(what) ?? 0) + 1)
      }
    }
    if (counts.size === 0) return
    console.log('Left out on this machine:')
    for (const [what, count] of [...counts].sort()) console.log(`  ${count} in ${what}`)
  }
}

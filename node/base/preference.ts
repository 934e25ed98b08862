// A policy is a list of tests, the weightiest first.
type Test<T> = (item: T) => boolean

/** The first item that passes the first test that any passes. */
export function firstBy<T>(items: readonly T[], tests: ReadonlyArray<Test<T>>): T | undefined {
  return tests.map(test => items.find(test)).find(item => item !== undefined)
}

/** For sorting: whoever has less of the first fault comes first, and the later faults break ties. */
export function byFaults<T>(faults: ReadonlyArray<(item: T) => boolean | number>): (a: T, b: T) => number {
  return (a, b) => {
    for (const fault of faults) {
      const order = Number(fault(a)) - Number(fault(b))
      if (order !== 0) return order
    }
    return 0
  }
}

import type { ChildProcess } from 'node:child_process'

/** A devnet gives its own peers 10 s to stop. */
const STOP_MS = 20_000

const running = new Set<ChildProcess>()

/** Has a process ended with its test file at the latest, also if a set-up fails before anything has hold of it. */
export function adopt<Child extends ChildProcess>(child: Child) {
  if (child.pid !== undefined) running.add(child)
  return child.once('exit', () => running.delete(child))
}

export async function endAdopted() {
  await Promise.all(
    [...running].map(async child => {
      const exited = new Promise(resolve => child.once('exit', resolve))
      const overdue = setTimeout(() => child.kill('SIGKILL'), STOP_MS)
      child.kill('SIGTERM')
      await exited
      clearTimeout(overdue)
    })
  )
}

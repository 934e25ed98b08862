import { ignore } from './environment.ts'

/**
 * The results of `work` for `first` … `last`, in order, with some started early. The window opens from 2 up to
 * `window`, so a reader who wants only the beginning pays for little more.
 */
export async function* readAhead<T>(
  first: number,
  last: number,
  window: number,
  work: (number: number) => Promise<T>
): AsyncGenerator<T> {
  const started: Array<Promise<T>> = []
  for (let taken = 0, next = first; taken <= last - first; taken++) {
    while (next <= last && started.length < Math.min(window, 2 + taken)) {
      const result = work(next++)
      result.catch(ignore)
      started.push(result)
    }
    yield await started.splice(0, 1)[0]
  }
}

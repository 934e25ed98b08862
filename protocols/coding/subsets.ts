/** C(n, k), as a float. */
export function binomial(n: number, k: number): number {
  if (k < 0 || k > n) return 0
  let result = 1
  for (let i = 1; i <= Math.min(k, n - k); i++) result = (result * (n - i + 1)) / i
  return Math.round(result)
}

/** Every choice of `size` items, in lexicographic order. */
export function* subsets<T>(items: readonly T[], size: number, from: number = 0): Generator<T[]> {
  if (size === 0) {
    yield []
    return
  }
  for (let i = from; i <= items.length - size; i++) {
    for (const rest of subsets(items, size - 1, i + 1)) yield [items[i], ...rest]
  }
}

/** 0 … length−1 */
export function range(length: number): number[] {
  // Much faster than `Array.from`.
  const numbers = []
  for (let i = 0; i + 1 <= length; i++) numbers.push(i)
  return numbers
}

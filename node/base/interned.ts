const MAX_STRINGS = 20_000
const known = new Map<string, string>()

/** An equal string that is shared with earlier callers. Thousands of objects name the same few peers and members. */
export function interned(text: string): string {
  const shared = known.get(text)
  if (shared !== undefined) return shared
  if (known.size >= MAX_STRINGS) known.clear()
  known.set(text, text)
  return text
}

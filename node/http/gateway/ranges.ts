// RFC 9110, §14.

/** Requests with more ranges than this, once merged, get the whole file. */
const MAX_RANGES = 16

export interface Span {
  start: number
  /** Included. */
  end: number
}

/**
 * The spans to send, in the order asked; none if the request cannot be satisfied; nothing if the header is to be
 * ignored.
 */
export function spansFor(header: string | undefined, size: number): Span[] | undefined {
  const specs =
    /^bytes=(.*)$/i
      .exec(header?.trim() ?? '')?.[1]
      .split(',')
      .map(spec => spec.trim())
      .filter(spec => spec !== '') ?? []
  const parsed = specs.map(spec => /^(?:(\d+)-(\d*)|-(\d+))$/.exec(spec))
  if (specs.length === 0 || parsed.some(match => match === null || (match[2] && Number(match[2]) < Number(match[1]))))
    return undefined

  let spans: Span[] = []
  for (const [, first, last, suffix] of parsed.filter(match => match !== null)) {
    // The last bytes of an empty file can be asked for, but no Content-Range can name them.
    if (size === 0 && Number(suffix) > 0) return undefined
    const span =
      first === undefined
        ? { start: Math.max(0, size - Number(suffix)), end: size - 1 }
        : { start: Number(first), end: Math.min(size - 1, Number(last || Infinity)) }
    if (span.start > span.end) continue
    const touches = ({ start, end }: Span): boolean => start <= span.end + 1 && end >= span.start - 1
    const merged = spans
      .filter(touches)
      .reduce((a, b) => ({ start: Math.min(a.start, b.start), end: Math.max(a.end, b.end) }), span)
    const place = spans.findIndex(touches)
    spans = spans.filter(each => !touches(each))
    spans.splice(place < 0 ? spans.length : place, 0, merged)
  }
  return spans.length > MAX_RANGES ? undefined : spans
}

/** In this machine's time zone, and in a form that `--at` takes. */
export function localTime(ms: number): string {
  const shifted = new Date(ms - new Date(ms).getTimezoneOffset() * 60_000)
  return Number.isNaN(shifted.getTime()) ? '-' : shifted.toISOString().slice(0, 19).replace('T', ' ')
}

import { z } from 'zod'

const count = z.int().min(0)

export type KeepRules = z.infer<typeof keepRules>
export const keepRules = z
  .object({
    keepLast: count,
    keepDaily: count,
    keepWeekly: count,
    keepMonthly: count,
    keepYearly: count,
    /** Milliseconds before the newest version. */
    keepWithin: count,
    /** Where days, weeks, months and years begin. */
    timeZone: z.string()
  })
  .partial()

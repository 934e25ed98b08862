// Half a year of steady S3 writes, for the disk that the bin takes: 2% of a bucket's objects are overwritten each day.
import { DAY_MS } from '../../../node/base/units.ts'
import { Living } from '../life/living.ts'
import { join } from '../life/members.ts'
import { write } from '../life/s3-user.ts'
import { DiskUse } from './disk-use.ts'
import { FEW_AUDITS } from './year.ts'

const DAYS = 180
const OBJECTS = 100
const WRITES_A_DAY = 2
const AWAKE_MS = 20_000

export class BucketSeason extends Living {
  constructor(name, jump, { log }) {
    super(name, jump, log)
  }

  async live() {
    const { world, oracle } = this
    const { chance } = world
    for (let left = 4; left > 0; left--) await (await join(this)).configure(FEW_AUDITS)
    await world.settle(AWAKE_MS)
    const desk = world.machines.at(-1)
    const put = key => write(this, desk, `key ${key}`, Buffer.from(chance.bytes(20_000 + chance.below(40_000))))
    for (let key = 0; key < OBJECTS; key++) await put(key)
    const use = new DiskUse(world)
    for (let writes = 0; writes < DAYS * WRITES_A_DAY; writes++) {
      world.leap(DAY_MS / WRITES_A_DAY)
      await put(chance.below(OBJECTS))
      await world.settle(AWAKE_MS)
      use.measure()
    }
    use.report()
    if (desk.lastFailure !== undefined) oracle.fail('s3', desk.lastFailure.message)
    const [alert] = world.machines.flatMap(({ alerts }) => alerts)
    if (alert !== undefined) oracle.fail('false alarm', alert.text)
  }
}

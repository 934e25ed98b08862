import { expect, it } from 'vitest'
import { startCast } from '../../../support/cast.ts'
import { clientOf, SERVES_S3 } from '../../../support/s3.ts'
import { Writers } from '../../../support/s3-writers.ts'
import { until } from '../../../support/swarm.ts'
import { asRead } from '../../../support/vaults.ts'

const [FIRST, LAST = FIRST] = (process.env.WEFT_MODEL_SEEDS ?? '1').split('-').map(Number)
const SEEDS = Array.from({ length: LAST - FIRST + 1 }, (_, i) => FIRST + i)
const WRITER = { ...SERVES_S3, settings: { holding: false, s3History: '0s' } }

it.each(SEEDS)('under 16 writers, power cuts and lost repos undo nothing acknowledged (seed %i)', async seed => {
  const cast = await startCast({ power: true })
  const { swarm } = cast
  await cast.join('A B C')
  await cast.join('owner', WRITER)
  const writers = new Writers(seed)
  let owner = 'owner'
  let s3 = await clientOf(cast.peer(owner))
  await s3.must('PUT', 'box')

  for (let round = 0; round < 6; round++) {
    const mark = seed * 6 + round
    const cut = round % 3 === 1 ? [owner, 'A', 'B', 'C'] : [owner]
    await writers.through(s3, 20 + ((mark * 37) % 40), async () => {
      // So that the cut falls within a fold, a thinning or a sweep too.
      const peer = cast.peer(owner)
      void peer.parts.chores.buckets.run()
      if (mark % 2 === 0) peer.prune('box', { keepLast: 1 }).catch(() => {})
      swarm.cutPowerAt(cast.index(owner), 1 + ((mark * 11) % 30), mark)
      await until(() => !swarm.hasPower(cast.index(owner)))
      await Promise.all(cut.map(name => swarm.cutPower(cast.index(name), mark)))
    })
    if (round % 3 === 2) {
      owner = `heir-${round}`
      await cast.join(owner, { as: 'owner', ...WRITER })
      await cast.peer(owner).takeVault('box')
    } else await cast.on(cut.toReversed().join(' '))
    s3 = await clientOf(cast.peer(owner))
    await writers.expectKept(s3)
  }
  const files = Object.entries(await asRead(cast.peer(owner), 'box:')).filter(([, content]) => content !== '/')
  expect(files.map(([path]) => path).sort()).toEqual((await s3.keys('box')).sort())
})

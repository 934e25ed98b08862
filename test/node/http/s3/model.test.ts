import { isDeepStrictEqual } from 'node:util'
import { expect, it } from 'vitest'
import { bucketAmong, md5, S3Client } from '../../../support/s3.ts'
import { Model } from './model.ts'

const [FIRST, LAST = FIRST] = (process.env.WEFT_MODEL_SEEDS ?? '1-2').split('-').map(Number)
const SEEDS = Array.from({ length: LAST - FIRST + 1 }, (_, i) => FIRST + i)
/** `ENDPOINT,ACCESS,SECRET` of another server on 127.0.0.1, which is then asked in place of Weft. */
const OTHER = process.env.WEFT_MODEL_S3?.split(',')

if (OTHER === undefined) {
  it.each(SEEDS)('answers as the model does, across folds: seed %i', async seed => {
    const { owner, s3 } = await bucketAmong()
    const model = new Model(s3, 'box', seed)
    for (let step = 1; step <= 300; step++) {
      const { request, got, wanted } = await model.step()
      expect(got, `step ${step}: ${request}`).toEqual(wanted)
      if (step % 60 === 0) await owner.versions('box')
    }
    expect((await owner.versions('box')).at(-1).files).toBe(model.objects.size)
    for (const [key, { body }] of model.objects) expect(md5((await s3.must('GET', `box/${key}`)).bytes)).toBe(md5(body))
  })
} else {
  it.each(SEEDS)('another server answers as the model does: seed %i', async seed => {
    const s3 = new S3Client({ endpoint: OTHER[0], accessKey: OTHER[1], secretKey: OTHER[2] })
    const bucket = `model-${Date.now()}`
    await s3.must('PUT', bucket)
    const model = new Model(s3, bucket, seed, false)
    const differences = []
    for (let step = 0; step < 300; step++) {
      const { request, got, wanted } = await model.step()
      if (!isDeepStrictEqual(got, wanted))
        differences.push(`${request}: ${JSON.stringify(got)}, not ${JSON.stringify(wanted)}`)
    }
    expect(differences).toEqual([])
  })
}

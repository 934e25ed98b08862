import Fastify from 'fastify'
import { expect, it, onTestFinished } from 'vitest'
import { sendAnswer } from '../../../../node/http/api/long-answers.ts'

it.each([0, 1023, 1024, 1025, 5000])(
  'an answer that lists %i things is the JSON that it would be whole',
  async length => {
    const objects = Array.from({ length }, (_, i) => ({ name: `"${i}"], é`, absent: undefined }))
    const answer = { absent: undefined, first: null, objects, again: objects, last: { length } }
    const server = Fastify().post('/', (_, reply) => sendAnswer(reply, answer))
    onTestFinished(() => server.close())

    const { body, headers } = await server.inject({ method: 'POST', url: '/' })
    expect(body).toBe(JSON.stringify(answer))
    expect(headers['content-type']).toBe('application/json; charset=utf-8')
    expect('content-length' in headers).toBe(length < 1024)
  }
)

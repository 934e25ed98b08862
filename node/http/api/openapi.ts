import { z } from 'zod'
import { entryHead } from '../../contract/results.ts'
import { ENTRY_STREAM_TYPE } from './entry-stream.ts'
import { ROUTES } from './routes.ts'
import { eventsRequest, failure, getRequest, peerEvent, putHead, putResult } from './schemas.ts'

const FRAMES = 'Frames of a kind (1 byte: 0 for JSON, 1 for content), a length (4 bytes, big-endian) and a body.'

function content(type: string, schema: z.ZodType): object {
  const { $schema: _, ...described } = z.toJSONSchema(schema, { io: 'input' })
  return { [type]: { schema: described } }
}

function json(schema: z.ZodType): object {
  return content('application/json', schema)
}

function route(name: string, summary: string, request: object, answer: object, description?: string): [string, object] {
  return [
    `/api/v1/${name}`,
    {
      post: {
        operationId: name.replace(/\/(.)/, (_, first: string) => first.toUpperCase()),
        summary,
        description,
        requestBody: { content: request },
        responses: {
          200: { description: 'Done.', content: answer },
          default: { $ref: '#/components/responses/Failure' }
        }
      }
    }
  ]
}

/** The control API's description, made from the very schemas that check its requests. */
export function openApi(api: string): object {
  const stream = { [ENTRY_STREAM_TYPE]: {} }
  return {
    openapi: '3.1.0',
    info: {
      title: 'Weft control API',
      version: '1',
      description: "The token is in the repo's running.json, and changes at each start."
    },
    servers: [{ url: api }],
    security: [{ token: [] }],
    paths: Object.fromEntries([
      ...ROUTES.map(each => route(each.route, each.summary, json(each.request), json(each.answer))),
      route(
        'dashboard',
        'A link that opens the dashboard once',
        json(z.strictObject({})),
        json(z.object({ url: z.string() }))
      ),
      route(
        'objects/put',
        'Store a file or a tree',
        stream,
        json(putResult),
        `${FRAMES} First a PutHead; then for each entry {"entry": EntryHead} and its content, ` +
          'which {"withdrawn": true} takes back; then {"end": true}.'
      ),
      route(
        'objects/get',
        'Read an object, or part of one',
        json(getRequest),
        stream,
        `${FRAMES} First {id, name, type, size, totalSize, mtimeMs}; then each entry as in a put; then {"end": true, fetchedBytes, liars, method, stale}, or {"error"}.`
      ),
      route(
        'events',
        'What this peer does and learns, one JSON object to a line, until the client hangs up',
        json(eventsRequest),
        content('application/x-ndjson', peerEvent)
      )
    ]),
    components: {
      securitySchemes: { token: { type: 'http', scheme: 'bearer' } },
      responses: { Failure: { description: 'It did not work.', content: json(failure) } },
      schemas: { PutHead: z.toJSONSchema(putHead), EntryHead: z.toJSONSchema(entryHead) }
    }
  }
}

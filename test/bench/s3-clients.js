// The S3 clients that the benchmarks time, each with explicit keys.
import { spawn } from 'node:child_process'
import { createHash, createHmac } from 'node:crypto'
import { once } from 'node:events'
import { Agent, request } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { SignatureV4 } from '@smithy/signature-v4'

const agent = new Agent({ keepAlive: true })

class Sha256 {
  #hash
  constructor(secret) {
    this.#hash = secret === undefined ? createHash('sha256') : createHmac('sha256', secret)
  }
  update = data => void this.#hash.update(data)
  digest = async () => this.#hash.digest()
}

/** One request from this process. Returns the body of its answer. */
export async function send({ endpoint, accessKey, secretKey }, method, path, { query = {}, body = '', headers } = {}) {
  const credentials = { accessKeyId: accessKey, secretAccessKey: secretKey }
  const signer = new SignatureV4({ credentials, region: 'us-east-1', service: 's3', sha256: Sha256 })
  const { host } = new URL(endpoint)
  const signed = await signer.sign({ method, path: `/${path}`, query, body, headers: { host, ...headers } })
  const url = `${endpoint}/${path}?${new URLSearchParams(query)}`
  const [response] = await once(request(url, { method, headers: signed.headers, agent }).end(body), 'response')
  const bytes = await buffer(response)
  if (response.statusCode >= 300) throw new Error(`${method} ${path}: ${bytes}`)
  return bytes
}

/** Runs rclone, for which the server is `s3:`, or restic. Returns seconds. */
export async function timed({ endpoint, accessKey, secretKey }, home, program, ...args) {
  const env = {
    PATH: process.env.PATH,
    HOME: home,
    AWS_ACCESS_KEY_ID: accessKey,
    AWS_SECRET_ACCESS_KEY: secretKey,
    AWS_DEFAULT_REGION: 'us-east-1',
    AWS_EC2_METADATA_DISABLED: 'true',
    RCLONE_CONFIG_S3_TYPE: 's3',
    RCLONE_CONFIG_S3_PROVIDER: 'Other',
    RCLONE_CONFIG_S3_ACCESS_KEY_ID: accessKey,
    RCLONE_CONFIG_S3_SECRET_ACCESS_KEY: secretKey,
    RCLONE_CONFIG_S3_ENDPOINT: endpoint,
    RESTIC_PASSWORD: 'bench'
  }
  const startedAt = performance.now()
  const child = spawn(program, args, { env, stdio: ['ignore', 'ignore', 'pipe'] })
  const [errors, [code]] = await Promise.all([buffer(child.stderr), once(child, 'close')])
  if (code !== 0) throw new Error(`${program} ${args[0]} exited ${code}: ${errors}`)
  return (performance.now() - startedAt) / 1000
}

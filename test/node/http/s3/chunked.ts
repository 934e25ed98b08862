import { hash } from '../../../support/s3.ts'

/** A PUT in the aws-chunked coding, whose body is text. */
export async function chunkedRequest(s3, path, chunks, { isSigned, trailer }: { isSigned: boolean; trailer?: object }) {
  const form = `STREAMING-${isSigned ? 'AWS4-HMAC-SHA256' : 'UNSIGNED'}-PAYLOAD${trailer === undefined ? '' : '-TRAILER'}`
  const signingDate = new Date()
  const headers = {
    'content-encoding': 'aws-chunked',
    'x-amz-content-sha256': form,
    'x-amz-decoded-content-length': `${chunks.join('').length}`,
    ...(trailer && { 'x-amz-trailer': Object.keys(trailer).join() })
  }
  const signed = await s3.sign('PUT', path, { headers, signingDate })
  const [, scope, seed] = /Credential=\w+\/([^,]+).*Signature=(\w+)/.exec(signed.headers.authorization)
  let previous = seed
  async function next(kind, ...texts) {
    const lines = [
      `AWS4-HMAC-SHA256-${kind}`,
      signed.headers['x-amz-date'],
      scope,
      previous,
      ...texts.map(text => hash('sha256', text))
    ]
    return (previous = await s3.signer.sign(lines.join('\n'), { signingDate }))
  }
  let body = ''
  for (const chunk of [...chunks, '']) {
    body += `${chunk.length.toString(16)}${isSigned ? `;chunk-signature=${await next('PAYLOAD', '', chunk)}` : ''}\r\n`
    if (chunk !== '') body += `${chunk}\r\n`
  }
  for (const line of Object.entries(trailer ?? {}).map(pair => pair.join(':')))
    body += `${line}\r\n${isSigned ? `x-amz-trailer-signature:${await next('TRAILER', `${line}\n`)}\r\n` : ''}`
  return { ...signed, body: `${body}\r\n` }
}

import './base/polyfill.ts'

export { WeftError, type ErrorCode } from '../protocols/errors.ts'

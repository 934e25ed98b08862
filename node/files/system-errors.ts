import { messageOf, systemCode } from '../../protocols/errors.ts'

const REASONS: Record<string, string> = {
  EACCES: 'permission denied',
  EPERM: 'permission denied',
  ENOENT: 'there is no such file or folder',
  ENOTDIR: 'part of its path is not a folder',
  EISDIR: 'it is a folder',
  ELOOP: 'its links form a loop',
  ENAMETOOLONG: 'its name is too long for this system',
  EILSEQ: 'this system does not allow that name',
  EINVAL: 'this system does not allow that name',
  EEXIST: 'another entry has the same name on this system',
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
  EROFS: 'the disk is read-only',
  EIO: 'the disk reports an error'
}

/** A file system error in plain words, without the path, which the caller quotes safely. */
export function reasonOf (error: unknown): string {
  const code = systemCode(error)
  return code === undefined ? messageOf(error) : REASONS[code] ?? code
}

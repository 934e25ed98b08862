import { Option, type Command } from 'commander'
import { CODE_NAMES } from '../protocols/coding/code.ts'
import { wholeNumber, wholeNumbers } from './arguments.ts'

/** The flags that choose a code, for `put` and `backup`. */
export function withCodeOptions(command: Command): Command {
  return command
    .addOption(new Option('--code <name>', 'the code (default: rlnc); `weft plan` helps to choose').choices(CODE_NAMES))
    .option('-n <slots>', 'slots to spread over (default: 10, or what fits the swarm)', wholeNumber(1))
    .option('-k <slots>', 'slots that a read needs', wholeNumber(1))
    .option('-d <helpers>', 'helpers in a repair', wholeNumber(1))
    .option('--alpha <fragments>', 'fragments of each segment in one slot', wholeNumber(1))
    .option('--systematic', 'for mbr and msr: the first k slots hold the ciphertext as it is')
    .option(
      '--secrecy <l>',
      'for put with mbr, msr or rskr: this many holders learn nothing, even if the cipher falls',
      wholeNumber(0)
    )
    .option(
      '--repair-taps <m>',
      'for msr: how many of those may also have seen a repair (default: all)',
      wholeNumber(0)
    )
    .option('--liars <b>', 'for rskr: any k slots are enough with this many liars among them', wholeNumber(0))
    .option('--hash-table', 'keep inner products in the index, so that readers find liars with no search')
    .option('--allocation <slots>', 'slots for each member, such as 3,2,2,1,1,1', wholeNumbers)
}

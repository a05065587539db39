import { type DraftRequest, draftResources } from '../../runtime/tools/init/draft.ts';
import { UsageError } from '../errors.ts';
import { counted, print, printable } from '../output.ts';

export async function init(options: DraftRequest): Promise<void> {
  const { input, bootstrapServers, topic } = options;
  if (input === undefined && !(bootstrapServers && topic))
    throw new UsageError('init needs --input, or else --bootstrap-servers and --topic');
  const { yaml, rows, fields, faults } = await draftResources(options);
  await print(yaml);
  const [fault] = faults;
  const unused =
    fault === undefined
      ? ''
      : ` ${counted(faults.length, 'other')} would be dead letters: ${printable(fault)}.`;
  process.stderr.write(
    `Inferred ${counted(fields.length, 'column')} from ${counted(rows.length, 'record')}.${unused}\n`,
  );
}

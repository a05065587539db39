/** The command line. Each command loads its own code, so that none pays for another's. */
import { Command, Option } from 'commander';
import { orphanAge, snapshotAge } from '../crds/maintenance.ts';
import { SASL_MECHANISMS } from '../crds/kafka-access.ts';
import type { DraftRequest } from '../runtime/tools/init/draft.ts';
import type { AuditOptions } from './commands/audit.ts';
import type { ListOptions, ReplayOptions } from './commands/dead-letters.ts';
import type { DeleteLettersOptions, DeleteOptions } from './commands/delete.ts';
import type { MaintainOptions } from './commands/maintain.ts';
import type { OperatorCommandOptions } from './commands/operator.ts';
import type { PreviewOptions } from './commands/preview.ts';
import type { QueryOptions } from './commands/query.ts';
import type { RunCommandOptions } from './commands/run.ts';
import { EXIT, reportError, UsageError } from './errors.ts';
import {
  type CommonOptions,
  configMapsOption,
  fileOption,
  fromOption,
  listenOption,
  logLevelOption,
  outputOption,
  parseMemory,
  parseRecordAddress,
  parserOf,
  parseSnapshotId,
  parseTime,
  sampleOption,
  secretsOption,
  uiOption,
  warehouseOption,
  wholeNumber,
} from './options.ts';

const VERSION = '0.1.0';

/** Returns the exit code. */
export async function runCli(args: string[]): Promise<number> {
  let exitCode: number = EXIT.done;
  const program = new Command('frazil')
    .description('Lands Kafka topics in Apache Iceberg tables, exactly once.')
    .version(VERSION)
    .exitOverride();
  const command = (name: string, description: string): Command =>
    program.command(name).description(description).addOption(fileOption());

  command('run', 'run one replica of a pipeline')
    .option(
      '--input <path>',
      'read this JSON or Avro file, or - for standard input, in place of Kafka',
    )
    .addOption(warehouseOption())
    .addOption(secretsOption())
    .addOption(configMapsOption())
    .option('--until-caught-up', 'stop once all that is in the topics now has landed')
    .option('--pipeline <name>', 'the pipeline to run, where the files hold several')
    .option('--termination-log <path>', 'on failure, write the reason to this file as JSON')
    .addOption(listenOption())
    .addOption(uiOption())
    .addOption(logLevelOption())
    .action(async (options: RunCommandOptions) => (await import('./commands/run.ts')).run(options));

  command('preview', 'show what a pipeline makes of a few records, and store nothing')
    .option('--input <path>', 'sample this file, or - for standard input, in place of Kafka')
    .addOption(sampleOption('how many records: by default 20 of a topic, 1000 of a file'))
    .addOption(fromOption())
    .option('--pipeline <name>', 'the pipeline, where the files hold several')
    .option('--existing', 'begin with the columns that the tables have now')
    .addOption(warehouseOption())
    .addOption(secretsOption())
    .addOption(configMapsOption())
    .option('--max-dead-letters <count>', 'fail if there are more', wholeNumber(0, 100_000), 0)
    .option('--strict', 'fail also if a field is unused, or a column is never filled')
    .addOption(outputOption())
    .addOption(new Option('--json', 'the same as -o json').implies({ output: 'json' }))
    .action(async (options: PreviewOptions) => {
      if (!(await (await import('./commands/preview.ts')).preview(options))) exitCode = EXIT.failed;
    });

  command('query', 'run a SELECT over the tables, named as namespace.name')
    .argument('[sql]', 'one DuckDB SELECT statement')
    .addOption(warehouseOption())
    .addOption(secretsOption())
    .addOption(outputOption('csv'))
    .option('--catalog <name>', 'look for the tables in this IcebergCatalog alone')
    .option('--memory <size>', 'what the SQL may use before it spills to disk', parseMemory)
    .option('--as-of <time>', 'read the tables as they were at this time', parseTime)
    .addOption(
      new Option('--snapshot <id>', 'read this snapshot')
        .argParser(parseSnapshotId)
        .conflicts(['asOf', 'ref']),
    )
    .option('--ref <name>', 'read this branch or tag')
    .action(async (given: string | undefined, options: QueryOptions) => {
      // -f takes several paths, and so takes the SQL too when it comes straight after them.
      const sql = given ?? (options.file.length > 1 ? options.file.pop() : undefined);
      if (sql === undefined) throw new UsageError('query needs a SELECT statement');
      await (await import('./commands/query.ts')).query(sql, options);
    });

  command('audit', 'show what became of every offset, and check for gaps and overlaps')
    .addOption(warehouseOption())
    .addOption(secretsOption())
    .addOption(outputOption())
    .option('--pipeline <name>', 'audit only this pipeline')
    .option('--deep', 'also check the ledger against the tables, the other sinks and the broker')
    .addOption(
      new Option('--offset <topic:partition:offset>', 'say where this record went')
        .argParser(parseRecordAddress)
        .conflicts('deep'),
    )
    .action(async (options: AuditOptions) => {
      const sound = await (await import('./commands/audit.ts')).audit(options);
      if (!sound) exitCode = EXIT.failed;
    });

  command('maintain', 'compact tables, expire their snapshots and remove orphan files')
    .addOption(warehouseOption())
    .addOption(secretsOption())
    .addOption(outputOption())
    .option('--table <name>', 'only this IcebergTable')
    .option('--pipeline <name>', "only this pipeline's own tables and its dynamic ones")
    .option('--dry-run', 'change nothing, and list the orphans')
    .option(
      '--expire-snapshots-older-than <age>',
      'in place of what the resources say',
      parserOf(snapshotAge),
    )
    .option('--remove-orphans-older-than <age>', 'likewise; at least 1h', parserOf(orphanAge))
    .option('--termination-log <path>', 'write the result to this file')
    .action(async (options: MaintainOptions) => {
      if (!(await (await import('./commands/maintain.ts')).maintain(options)))
        exitCode = EXIT.failed;
    });

  const withErasure = (erasing: Command): Command =>
    erasing
      .addOption(outputOption())
      .requiredOption('--where <sql>', 'a DuckDB condition on the columns')
      .option('--dry-run', 'change nothing, and say what would be deleted');
  withErasure(
    command('delete', "erase a table's rows that meet a condition, from every file that holds one"),
  )
    .addOption(warehouseOption())
    .addOption(secretsOption())
    .requiredOption('--table <name>', 'an IcebergTable, or a table as namespace.name')
    .option('--branch <name>', 'the branch to delete from', 'main')
    .action(async (options: DeleteOptions) =>
      (await import('./commands/delete.ts')).deleteRows(options),
    );

  const letters = program
    .command('dead-letters')
    .description('list dead letters, replay them or erase them');
  const letterCommand = (name: string, description: string): Command =>
    letters
      .command(name)
      .description(description)
      .addOption(fileOption())
      .addOption(warehouseOption())
      .addOption(secretsOption())
      .option('--pipeline <name>', 'the pipeline, where the files hold several');

  letterCommand('list', 'show those that have not been replayed')
    .addOption(outputOption())
    .option('--reason <reason>', 'only those with this reason')
    .option('--limit <count>', 'how many to show', wholeNumber(1, 100_000), 50)
    .option('--values', "show the records' contents too")
    .action(async (options: ListOptions) =>
      (await import('./commands/dead-letters.ts')).list(options),
    );

  letterCommand('replay', 'take each through the pipeline once more')
    .addOption(configMapsOption())
    .option('--overwrite', 'go on though an upsert could replace a newer row')
    .addOption(logLevelOption())
    .action(async (options: ReplayOptions) =>
      (await import('./commands/dead-letters.ts')).replay(options),
    );

  withErasure(letterCommand('delete', 'erase those that meet a condition, replayed or not')).action(
    async (options: DeleteLettersOptions) =>
      (await import('./commands/delete.ts')).deleteLetters(options),
  );

  program
    .command('init')
    .description('sample records, and print resources that land them or mirror their database')
    .option('-f, --file <path...>', 'Secrets, and a pipeline whose source is to be sampled')
    .option('--pipeline <name>', 'that pipeline, where the files hold several')
    .addOption(secretsOption())
    .option('--input <path>', 'sample this file, or - for standard input')
    .option('--bootstrap-servers <list>', 'brokers, with commas between', (list) =>
      list.split(/\s*,\s*/),
    )
    .option('--topic <name>', 'the topic, which is sampled unless there is --input')
    .option('--tls', 'reach the brokers over TLS')
    .option('--tls-ca-secret <name>', "a Secret with the ca.crt of the brokers' authority")
    .option('--tls-certificate-secret <name>', "a Secret with the client's tls.crt and tls.key")
    .addOption(new Option('--sasl-mechanism <name>', 'log in with SASL').choices(SASL_MECHANISMS))
    .option('--sasl-secret <name>', 'a Secret with the username and password, or the token')
    .option('--schema-registry <url>', 'the records have their schemas here')
    .option('--schema-registry-secret <name>', 'a Secret with its username and password')
    .option('--schema-registry-ca-secret <name>', 'a Secret with the ca.crt of its authority')
    .addOption(
      new Option('--format <name>', 'by default JSON, or what the registry says').choices([
        'json',
        'avro',
        'protobuf',
        'json-schema',
      ]),
    )
    .addOption(
      new Option('--envelope <name>', 'for records that do not show theirs').choices([
        'none',
        'debezium',
        'debezium-unwrapped',
        'canal',
      ]),
    )
    .option('--catalog <name>', 'use this IcebergCatalog, in place of a local folder')
    .addOption(sampleOption('how many records to read').default(1000))
    .addOption(fromOption())
    .action(async (options: DraftRequest) => (await import('./commands/init.ts')).init(options));

  command('validate', 'check resources and their SQL, reaching no server').action(
    async (options: CommonOptions) => (await import('./commands/validate.ts')).validate(options),
  );

  program
    .command('operator')
    .description('reconcile the resources of the cluster that this pod or the kubeconfig names')
    .requiredOption('--image <image>', "the image of pipelines' pods")
    .addOption(
      new Option('--image-pull-policy <policy>', 'when to pull it')
        .choices(['Always', 'IfNotPresent', 'Never'])
        .default('IfNotPresent'),
    )
    .option('--namespace <name...>', 'watch only these namespaces')
    .option('--lease-name <name>', 'the Lease that elects the leader', 'frazil-operator')
    .option('--lease-namespace <name>', "its namespace; by default the operator's own")
    .addOption(listenOption())
    .addOption(uiOption())
    .addOption(logLevelOption())
    .action(async (options: OperatorCommandOptions) => {
      const { operator } = await import('./commands/operator.ts');
      // Passes may still be under way, and must not go on beside a new leader's.
      process.exit(await operator(options).then(() => EXIT.done, reportError));
    });

  try {
    await program.parseAsync(args, { from: 'user' });
    return exitCode;
  } catch (error) {
    return reportError(error);
  }
}

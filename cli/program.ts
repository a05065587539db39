/** The command line. Each command loads its own code, so that none pays for another's. */
import { Command, Option } from 'commander';
import type { AuditOptions } from './commands/audit.ts';
import type { QueryOptions } from './commands/query.ts';
import type { RunCommandOptions } from './commands/run.ts';
import { EXIT, reportError, UsageError } from './errors.ts';
import {
  type CommonOptions,
  fileOption,
  outputOption,
  parseListenAddress,
  parseSnapshotId,
  parseTime,
  warehouseOption,
} from './options.ts';

const VERSION = '0.1.0';
const LOG_LEVELS = ['debug', 'info', 'warn', 'error', 'silent'];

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
    .option('--input <path>', 'read this JSON file, or - for standard input, in place of Kafka')
    .addOption(warehouseOption())
    .option('--until-caught-up', 'stop once all that is in the topics now has landed')
    .option('--pipeline <name>', 'the pipeline to run, where the files hold several')
    .option('--listen <[host:]port>', 'serve /metrics, /healthz and /readyz', parseListenAddress)
    .addOption(new Option('--log-level <level>', 'what to log').choices(LOG_LEVELS).default('info'))
    .action(async (options: RunCommandOptions) => (await import('./commands/run.ts')).run(options));

  command('query', 'run a SELECT over the tables, named as namespace.name')
    .argument('[sql]', 'one DuckDB SELECT statement')
    .addOption(warehouseOption())
    .addOption(outputOption())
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
    .addOption(outputOption())
    .option('--pipeline <name>', 'audit only this pipeline')
    .action(async (options: AuditOptions) => {
      const sound = await (await import('./commands/audit.ts')).audit(options);
      if (!sound) exitCode = EXIT.failed;
    });

  command('validate', 'check resources and their SQL, reaching no server').action(
    async (options: CommonOptions) => (await import('./commands/validate.ts')).validate(options),
  );

  try {
    await program.parseAsync(args, { from: 'user' });
    return exitCode;
  } catch (error) {
    return reportError(error);
  }
}

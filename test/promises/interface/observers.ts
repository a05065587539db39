/** The same observers made the recorded listings from the release, and look at today's build. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { Build } from '../support/build.ts';
import { observeCommands } from './commands.ts';
import type { Listing } from './listing.ts';
import { observeOperator } from './operator.ts';
import { observePackage } from './package.ts';
import { observePod } from './pod.ts';
import { observeReasons } from './reasons.ts';
import { observeResults } from './results.ts';
import { observeChartValues, observeResources } from './schemas.ts';

export const FIXTURES = join(import.meta.dirname, 'fixtures');

export const OBSERVERS: Record<string, (build: Build) => Listing | Promise<Listing>> = {
  resources: observeResources,
  'chart-values': observeChartValues,
  package: observePackage,
  commands: observeCommands,
  results: observeResults,
  pod: observePod,
  operator: observeOperator,
  reasons: observeReasons,
};

export function recorded(name: string): Listing {
  return JSON.parse(readFileSync(join(FIXTURES, `${name}.json`), 'utf8'));
}

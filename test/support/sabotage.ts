import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { builtCli } from './built-cli.ts';

const moduleUrl = (source: string) => `data:text/javascript,${encodeURIComponent(source)}`;

/**
 * Variables under which the built command runs with some of its functions replaced, to show that a
 * test fails without the check that it is about. A name that the source no longer has is an error.
 *
 * @example sabotage({ 'runtime/model/ledger/state.ts': { 'LedgerState.prototype.validate': () => 'valid' } })
 */
export function sabotage(files: Record<string, Record<string, unknown>>) {
  const endings = {};
  for (const [file, replacements] of Object.entries(files)) {
    const path = join(builtCli(), '../..', file.replace(/\.ts$/, '.js'));
    const source = existsSync(path) ? readFileSync(path, 'utf8') : '';
    const lines = Object.entries(replacements).map(([name, replacement]) => {
      if (!new RegExp(`\\b${name.split('.').at(-1)}\\(`).test(source))
        throw new Error(`${file} has no function ${name}`);
      return `\n${name} = ${replacement};`;
    });
    endings[pathToFileURL(path).href] = lines.join('');
  }
  const hooks = `
    const endings = ${JSON.stringify(endings)};
    export async function load(url, context, next) {
      const loaded = await next(url, context);
      return url in endings ? { ...loaded, source: loaded.source + endings[url] } : loaded;
    }`;
  const register = `(await import('node:module')).register(${JSON.stringify(moduleUrl(hooks))});`;
  return { NODE_OPTIONS: `--import=${moduleUrl(register)}` };
}

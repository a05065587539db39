import { writeFileSync } from 'node:fs';
import { mkdtemp, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { ESLint } from 'eslint';
import { expect, onTestFinished, test } from 'vitest';
import { ROOT } from '../support/built-cli.ts';

async function complaintsAbout(code: string) {
  const filePath = join(import.meta.dirname, 'example.ts');
  const [{ messages }] = await new ESLint({ cwd: ROOT }).lintText(code, { filePath });
  return messages.map(({ message }) => message);
}

test.for([
  "import '../../runtime/pipeline.ts';",
  "export * from '../../runtime/pipeline.ts';",
  "await import('../../runtime/pipeline.ts');",
])('the linter refuses %s', async (code) => {
  expect(await complaintsAbout(code)).toEqual([expect.stringContaining('runtime/pipeline.ts')]);
});

test('the linter follows imports through other test files', async () => {
  const folder = await mkdtemp(join(import.meta.dirname, '../.imports-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const code = `import '../${basename(folder)}/outer.ts';`;
  writeFileSync(join(folder, 'outer.ts'), "import './inner.ts';");
  writeFileSync(join(folder, 'inner.ts'), "import './outer.ts';\nimport 'node:fs';");
  expect(await complaintsAbout(code)).toEqual([]);
  writeFileSync(join(folder, 'inner.ts'), "import '../../runtime/pipeline.ts';");
  expect(await complaintsAbout(code)).toEqual([expect.stringContaining('inner.ts > runtime/')]);
});

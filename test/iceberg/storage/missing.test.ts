import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test, vi } from 'vitest';
import { IcebergError } from '../../../iceberg/errors.ts';
import { LocalStorage } from '../../../iceberg/storage/local-storage.ts';
import { missingFiles } from '../../../iceberg/storage/missing.ts';
import { scratchFolder } from '../../support/workspace.ts';

function stage(count) {
  const folder = scratchFolder();
  const files = Array.from({ length: count }, (_, day) => ({
    path: `file://${folder}/day=${day}/a`,
  }));
  for (const path of files.map((file) => fileURLToPath(file.path))) {
    mkdirSync(dirname(path));
    writeFileSync(path, '');
  }
  rmSync(fileURLToPath(files[7].path));
  return { files, gone: [files[7].path], storage: new LocalStorage() };
}

test('many files are found by one listing, and only the rest are asked for', async () => {
  const { files, gone, storage } = stage(150);
  const exists = vi.spyOn(storage, 'exists');
  expect(await missingFiles(storage, files)).toEqual(gone);
  expect(exists.mock.calls).toEqual([gone]);
});

test('the answer is the same where listing is refused, or the folder has far more', async () => {
  const { files, gone, storage } = stage(700);
  expect(await missingFiles(storage, files.slice(0, 100))).toEqual(gone);
  vi.spyOn(storage, 'list').mockImplementation(() => {
    throw new IcebergError('Forbidden', 'no listing');
  });
  expect(await missingFiles(storage, files)).toEqual(gone);
});

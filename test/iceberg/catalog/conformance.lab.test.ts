import { afterAll, beforeAll, describe } from 'vitest';
import { startPolaris, type Polaris, type PolarisCatalog } from '../../lab/polaris.ts';
import { startRestCatalog, type RestCatalog } from '../../lab/rest-catalog.ts';
import { startS3, type S3 } from '../../lab/s3.ts';
import { conformsAsCatalog } from './conformance.ts';
import { polarisConfig, s3Settings } from './lab-configs.ts';

let s3: S3;
beforeAll(async () => void (s3 = await startS3()));
afterAll(() => s3?.stop());

describe('the Hadoop layout on S3', () => {
  beforeAll(() => s3.createBucket('hadoop'));
  conformsAsCatalog(() => ({ type: 'hadoop', warehouse: 's3://hadoop/lake/', s3: s3Settings(s3) }));
});

describe("Iceberg's REST catalog", () => {
  let rest: RestCatalog;
  beforeAll(async () => void (rest = await startRestCatalog({ s3 })));
  afterAll(() => rest?.stop());
  conformsAsCatalog(() => ({ type: 'rest', uri: rest.uri, s3: s3Settings(s3) }));
});

describe('Polaris', () => {
  let polaris: Polaris;
  let lake: PolarisCatalog;
  beforeAll(async () => {
    polaris = await startPolaris({ s3 });
    lake = await polaris.createCatalog();
  });
  afterAll(() => polaris?.stop());
  conformsAsCatalog(() => ({
    ...polarisConfig(polaris, lake),
    s3: lake.vendsCredentials ? undefined : s3Settings(s3),
  }));
});

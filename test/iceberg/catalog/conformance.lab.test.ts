import { afterAll, beforeAll, describe } from 'vitest';
import { startIcebergJava } from '../../lab/iceberg-java.ts';
import { startPolaris, type Polaris, type PolarisCatalog } from '../../lab/polaris.ts';
import { startPyIceberg } from '../../lab/pyiceberg.ts';
import { startRestCatalog, type RestCatalog } from '../../lab/rest-catalog.ts';
import { s3Properties, startS3, type S3 } from '../../lab/s3.ts';
import { conformsAsCatalog } from './conformance.ts';
import { polarisConfig, s3Settings } from './lab-configs.ts';
import { survivesAsCatalog } from './lifecycle.ts';

let s3: S3;
beforeAll(async () => void (s3 = await startS3()));
afterAll(() => s3?.stop());

describe('the Hadoop layout on S3', () => {
  const place = { type: 'hadoop', warehouse: 's3://hadoop/lake/' } as const;
  const config = (endpoint = s3.endpoint) => ({ ...place, s3: { ...s3Settings(s3), endpoint } });
  beforeAll(() => s3.createBucket('hadoop'));
  conformsAsCatalog(config);
  survivesAsCatalog({
    url: () => s3.endpoint,
    config,
    commit: /"last-sequence-number":1/,
    reader: () => startPyIceberg({ ...place, ...s3Properties(s3) }),
  });
});

describe("Iceberg's REST catalog", () => {
  let rest: RestCatalog;
  const config = (uri = rest.uri) => ({ type: 'rest', uri, s3: s3Settings(s3) }) as const;
  beforeAll(async () => void (rest = await startRestCatalog({ s3 })));
  afterAll(() => rest?.stop());
  conformsAsCatalog(config);
  survivesAsCatalog({
    url: () => rest.uri,
    config,
    commit: /add-snapshot/,
    reader: () => startIcebergJava(rest.clientProperties),
  });
});

describe('Polaris', () => {
  let polaris: Polaris;
  let lake: PolarisCatalog;
  const config = (uri = polaris.uri) => ({
    ...polarisConfig(polaris, lake),
    uri,
    s3: lake.vendsCredentials ? undefined : s3Settings(s3),
  });
  beforeAll(async () => {
    polaris = await startPolaris({ s3 });
    lake = await polaris.createCatalog();
  });
  afterAll(() => polaris?.stop());
  conformsAsCatalog(config);
  survivesAsCatalog({
    url: () => polaris.uri,
    config,
    commit: /add-snapshot/,
    reader: () => startPyIceberg(lake.clientProperties),
  });
});

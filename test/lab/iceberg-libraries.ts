import type { Libraries } from './support/java.ts';

const VERSION = '1.12.0';

/** One class path serves the REST catalog and the Java reader and writer. */
export const ICEBERG_LIBRARIES: Libraries = {
  name: 'iceberg',
  artifacts: [
    ...['core', 'data', 'parquet', 'orc', 'aws', 'aws-bundle'].map(
      (module) => `org.apache.iceberg:iceberg-${module}:${VERSION}`,
    ),
    `org.apache.iceberg:iceberg-core:${VERSION}:tests`,
    'org.apache.hadoop:hadoop-client-api:3.5.0',
    'org.apache.hadoop:hadoop-client-runtime:3.5.0',
    'org.apache.httpcomponents:httpcore:4.4.16',
    'org.eclipse.jetty.ee10:jetty-ee10-servlet:12.1.15',
    'org.slf4j:slf4j-simple:2.0.17',
    'org.xerial:sqlite-jdbc:3.54.1.0',
  ],
};

import { once } from 'node:events';
import { writeFile } from 'node:fs/promises';
import { connect } from 'node:net';
import { join } from 'node:path';
import { javaCommand } from './support/java.ts';
import { freePort, LOOPBACK } from './support/ports.ts';
import { scratchFolder, startServer } from './support/process.ts';

const METASTORE = 'org.apache.hive:hive-metastore:4.0.0';
/** The server is inside this jar. */
const EXEC = 'org.apache.hive:hive-exec:4.0.0';

const libraries = {
  name: 'hive',
  artifacts: [
    METASTORE,
    EXEC,
    'org.datanucleus:datanucleus-api-jdo:6.0.5',
    'org.datanucleus:datanucleus-core:6.0.11',
    'org.datanucleus:datanucleus-rdbms:6.0.11',
    'org.datanucleus:javax.jdo:3.2.1',
    'org.springframework:spring-jdbc:5.3.39',
    'org.apache.commons:commons-dbcp2:2.12.0',
    ...['common', 'hdfs', 'hdfs-client', 'mapreduce-client-core'].map(
      (part) => `org.apache.hadoop:hadoop-${part}:3.3.6`,
    ),
  ],
  exclusions: { [EXEC]: ['*:*'], [METASTORE]: ['org.apache.hbase:*', 'org.datanucleus:*'] },
};

async function accepts(port: number) {
  const socket = connect(port, LOOPBACK);
  await once(socket, 'connect');
  socket.destroy();
  return true;
}

export async function startHive() {
  const folder = await scratchFolder('hive');
  const port = await freePort();
  const warehouse = `file://${join(folder.path, 'warehouse')}`;
  const systemProperties = {
    'java.io.tmpdir': folder.path,
    'javax.jdo.option.ConnectionURL': 'jdbc:derby:memory:hive;create=true',
    'derby.locks.deadlockTimeout': '1',
    'datanucleus.schema.autoCreateAll': 'true',
    'metastore.thrift.bind.host': LOOPBACK,
    'metastore.warehouse.dir': warehouse,
    'metastore.schema.verification': 'false',
    'metastore.housekeeping.threads.on': 'false',
    'metastore.task.threads.always': '',
    'metastore.expression.proxy':
      'org.apache.hadoop.hive.metastore.DefaultPartitionExpressionProxy',
    'metastore.txn.store.impl': 'org.apache.hadoop.hive.metastore.txn.SerialLocks',
    'metastore.txn.use.minhistorylevel': 'false',
    'metastore.txn.use.minhistorywriteid': 'false',
  };
  // Each call about locks holds two connections. As a system property this setting fails the start.
  const pool = '<name>datanucleus.connectionPool.maxPoolSize</name><value>64</value>';
  await writeFile(
    join(folder.path, 'metastore-site.xml'),
    `<configuration><property>${pool}</property></configuration>`,
  );
  const command = await javaCommand(
    {
      libraries,
      classes: ['HiveServer', 'SerialLocks'],
      heapMiB: 512,
      classPath: [folder.path],
      systemProperties,
    },
    [String(port)],
  );
  const server = await startServer({
    name: 'hive',
    command: { ...command, cwd: folder.path },
    folder: folder.path,
    isReady: () => accepts(port),
  });
  return {
    uri: `thrift://${LOOPBACK}:${port}`,
    warehouse,
    async stop() {
      await server.stop();
      await folder.remove();
    },
  };
}

import { join } from 'node:path';
import { javaCommand } from './support/java.ts';
import { freePort, LOOPBACK } from './support/ports.ts';
import { scratchFolder, startServer } from './support/process.ts';

const libraries = {
  name: 'hdfs',
  artifacts: [
    ...['minicluster', 'api', 'runtime'].map(
      (part) => `org.apache.hadoop:hadoop-client-${part}:3.5.0`,
    ),
    'org.slf4j:slf4j-simple:1.7.36',
    'org.junit.jupiter:junit-jupiter-api:5.13.3',
  ],
};

/** Anyone may write below `root`, and only there. */
export async function startHdfs() {
  const folder = await scratchFolder('hdfs');
  const [rpcPort, httpPort] = [await freePort(), await freePort()];
  const systemProperties = {
    'java.io.tmpdir': folder.path,
    'test.build.data': folder.path,
    'org.slf4j.simpleLogger.defaultLogLevel': 'warn',
  };
  const command = await javaCommand(
    { libraries, classes: ['HdfsCluster'], heapMiB: 512, systemProperties },
    [join(folder.path, 'dfs'), String(rpcPort), String(httpPort)],
  );
  const server = await startServer({
    name: 'hdfs',
    command: { ...command, cwd: folder.path },
    folder: folder.path,
    isReady: (log) => log().includes('HDFS is ready'),
  });
  return {
    root: `hdfs://${LOOPBACK}:${rpcPort}/lake`,
    endpoint: `http://${LOOPBACK}:${httpPort}`,
    async stop() {
      await server.stop();
      await folder.remove();
    },
  };
}

import { readdir, writeFile } from 'node:fs/promises';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { cached, contentsOf, exclusively } from './cache.ts';
import { type Command, run } from './process.ts';

const PLUGIN = 'org.apache.maven.plugins:maven-dependency-plugin:3.8.1';
export const QUICK_START = [
  '-XX:TieredStopAtLevel=1',
  '-XX:+UseSerialGC',
  '-XX:-UsePerfData',
  '-XX:+UnlockDiagnosticVMOptions',
  '-XX:-BytecodeVerificationRemote',
];

export interface Libraries {
  name: string;
  /** Each is `group:artifact:version` or `group:artifact:version:classifier`. */
  artifacts: string[];
  /** For an artifact, the `group:artifact` patterns of its dependencies to leave out. */
  exclusions?: Record<string, string[]>;
}

export interface JavaProgram {
  libraries: Libraries;
  /** Classes in test/lab/java/. The first has the main method. */
  classes: [string, ...string[]];
  heapMiB: number;
  /** Packages of java.base that it reaches into. */
  opens?: string[];
  /** It runs on the JVM's own settings, which start slower and then run faster. */
  isMeasured?: boolean;
  classPath?: string[];
  systemProperties?: Record<string, string>;
}

/** Installs and compiles a program, and returns the command that runs it. */
export async function javaCommand(program: JavaProgram, args: string[] = []): Promise<Command> {
  const jars = await mavenClassPath(program.libraries);
  const classes = await compile(program.classes, jars);
  const properties = { 'file.encoding': 'UTF-8', ...program.systemProperties };
  return {
    program: 'java',
    args: [
      ...(program.isMeasured ? ['-XX:-UsePerfData'] : [...QUICK_START, '-Xms64m']),
      ...(program.opens ?? []).map((name) => `--add-opens=java.base/${name}=ALL-UNNAMED`),
      `-Xmx${program.heapMiB}m`,
      ...Object.entries(properties).map(([key, value]) => `-D${key}=${value}`),
      ...[
        '-cp',
        [classes, jars, ...(program.classPath ?? [])].join(delimiter),
        program.classes[0],
        ...args,
      ],
    ],
  };
}

/** A class path entry for the libraries and all that they depend on. */
export async function mavenClassPath({ name, artifacts, exclusions }: Libraries): Promise<string> {
  const pom = pomFor(artifacts, exclusions);
  const folder = await cached(name, pom, async (cwd) => {
    await writeFile(join(cwd, 'pom.xml'), pom);
    const args = [
      '--batch-mode',
      '--quiet',
      `${PLUGIN}:copy-dependencies`,
      '-DoutputDirectory=lib',
    ];
    // Maven's local repository is not safe for two writers.
    await exclusively('maven', () =>
      run({ program: 'mvn', args: [...args, '-Dmdep.prependGroupId=true'], cwd }),
    );
  });
  return join(folder, 'lib', '*');
}

/** Copies one artifact into an empty folder, and returns its path. */
export async function mavenFile(artifact: string, cwd: string): Promise<string> {
  const args = [
    '--batch-mode',
    '--quiet',
    `${PLUGIN}:copy`,
    `-Dartifact=${artifact}`,
    '-DoutputDirectory=.',
  ];
  await exclusively('maven', () => run({ program: 'mvn', args, cwd }));
  const [name] = await readdir(cwd);
  return join(cwd, name);
}

async function compile(classes: JavaProgram['classes'], jars: string): Promise<string> {
  const sources = classes.map((name) =>
    fileURLToPath(new URL(`../java/${name}.java`, import.meta.url)),
  );
  return cached(classes[0], [jars, await contentsOf(sources)], async (folder) => {
    const options = ['-proc:none', '-encoding', 'UTF-8', '-cp', jars, '-d', folder];
    await run({
      program: 'javac',
      args: [...QUICK_START.map((flag) => `-J${flag}`), ...options, ...sources],
    });
  });
}

function pomFor(artifacts: string[], exclusions: Libraries['exclusions'] = {}): string {
  const tags = ['groupId', 'artifactId', 'version', 'classifier'];
  const elements = (artifact: string) =>
    artifact
      .split(':')
      .map((value, index) => `<${tags[index]}>${value}</${tags[index]}>`)
      .join('');
  const excluded = (artifact: string) =>
    exclusions[artifact]
      ? `<exclusions>${exclusions[artifact].map((each) => `<exclusion>${elements(each)}</exclusion>`).join('')}</exclusions>`
      : '';
  return [
    `<project><modelVersion>4.0.0</modelVersion>${elements('frazil:lab:1')}<dependencies>`,
    ...artifacts.map(
      (artifact) => `<dependency>${elements(artifact)}${excluded(artifact)}</dependency>`,
    ),
    '</dependencies></project>',
  ].join('\n');
}

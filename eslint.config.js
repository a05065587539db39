import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';
import { noSourceImports } from './test/promises/support/no-source-imports.js';

const SOURCE = ['cli', 'crds', 'examples', 'iceberg', 'operator', 'runtime'];

const folder = (names) => `^(\\.\\./)+(${names.join('|')})/`;
const KAFKA = '^kafkajs';
const KUBERNETES = '^@kubernetes/';
const DUCKDB = '^@duckdb/';

function forbidImports(files, patterns, ignores = []) {
  const message = 'Imports point one way: see docs/how-it-works/architecture.md.';
  return {
    files,
    ignores,
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: patterns.map((regex) => ({ regex, message })) },
      ],
    },
  };
}

const ABOVE_ICEBERG = [folder(['cli', 'operator', 'runtime', 'crds']), KAFKA, KUBERNETES];
const ABOVE_CRDS = [folder(['cli', 'operator', 'runtime']), KAFKA, KUBERNETES, DUCKDB];
const ABOVE_RUNTIME = [folder(['cli', 'operator']), KUBERNETES];

/** Each of the runtime's parts may import only those before it. */
const LAYERS = [
  ...['model', 'config', 'health', 'spool', 'kafka', 'formats', 'sources', 'transform', 'schema'],
  ...['sinks', 'buffer', 'commit', 'pipeline.ts', 'tools'],
];
/** What lies outside the sinks' contract and registry. */
const ONE_KIND_OF_SINK = '/sinks/(?!audit/)[^/]+/';

const WITH_DUCKDB = 'parquet|index|deletes|maintenance';
const DUCKDB_FILES = WITH_DUCKDB.split('|').map((name) => `iceberg/${name}/**`);

export default defineConfig(
  { ignores: ['dist'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    files: SOURCE.map((name) => `${name}/**/*.ts`),
    extends: [ts.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      complexity: ['error', { max: 15, variant: 'modified' }],
      'max-depth': ['error', 3],
      'max-params': ['error', 4],
      'max-lines': ['error', 400],
      eqeqeq: 'error',
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-unnecessary-condition': [
        'error',
        { allowConstantLoopConditions: true },
      ],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
    },
  },
  forbidImports(DUCKDB_FILES, ABOVE_ICEBERG),
  forbidImports(
    ['iceberg/**'],
    [...ABOVE_ICEBERG, DUCKDB, `^\\.{1,2}/(.*/)?(${WITH_DUCKDB})/`],
    DUCKDB_FILES,
  ),
  forbidImports(['crds/**'], [...ABOVE_CRDS, '/iceberg/(?!spec/|errors)']),
  forbidImports(['crds/catalog-config.ts', 'crds/aws.ts'], ABOVE_CRDS),
  ...LAYERS.map((layer, index) =>
    forbidImports(
      [`runtime/${layer}`, `runtime/${layer}/**`],
      [
        ...ABOVE_RUNTIME,
        ...(layer === 'kafka' ? [] : [KAFKA]),
        ...LAYERS.slice(index + 1).map((later) => `^(\\./|(\\.\\./)+)${later}(/|$)`),
        ...(layer === 'tools' ? [] : [ONE_KIND_OF_SINK]),
      ],
    ),
  ),
  forbidImports(['runtime/tools/audit/**'], [...ABOVE_RUNTIME, KAFKA, ONE_KIND_OF_SINK]),
  forbidImports(
    ['operator/**'],
    [folder(['cli', 'runtime']), `/iceberg/(${WITH_DUCKDB})/`, DUCKDB],
  ),
  forbidImports(['cli/**'], ['/iceberg/(?!errors)', KAFKA, KUBERNETES, DUCKDB]),
  {
    files: ['test/promises/**'],
    plugins: { promises: { rules: { 'no-source-imports': noSourceImports } } },
    rules: { 'promises/no-source-imports': 'error' },
  },
);

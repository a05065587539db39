import { writeFileSync } from 'node:fs';
import { compileAssembly, COMPILED_PATH } from './compile.ts';

writeFileSync(COMPILED_PATH, await compileAssembly());

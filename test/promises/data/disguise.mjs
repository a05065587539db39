// Loaded before the release while it writes fixtures. It hides the machine's name, and sets the
// clock back, so that every default age has passed whenever the tests run.
import { syncBuiltinESMExports } from 'node:module';
import os from 'node:os';
import { env } from 'node:process';

os.hostname = () => 'release';
syncBuiltinESMExports();

const RealDate = Date;
const now = () => RealDate.now() + Number(env.CLOCK_SHIFT_MS);
globalThis.Date = new Proxy(RealDate, {
  construct: (target, args) => new target(...(args.length > 0 ? args : [now()])),
  get: (target, name) => (name === 'now' ? now : target[name]),
});

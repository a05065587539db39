/** Runs a command in an image's files, under bubblewrap. The network stays the machine's. */
import { lstatSync, readdirSync, readlinkSync } from 'node:fs';
import { join, posix } from 'node:path';
import type { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { startChild } from '../support/process.ts';
import type { Environment } from './environment.ts';
import type { Mount } from './volumes.ts';

export interface SandboxSpec {
  root: string;
  command: string[];
  workingDir: string;
  env: Environment;
  hostname: string;
  user: { uid: number; gid: number; groups: number[] };
  readOnlyRoot: boolean;
  mounts: Mount[];
}

export interface Sandbox {
  /** As the machine sees it. Inside, it is 1. Undefined if bubblewrap could not start it. */
  pid: number | undefined;
  /** The exit code, or 128 plus the signal. */
  exited: Promise<number>;
  signal(signal: NodeJS.Signals): void;
}

const INFO_FD = 3;
const START_ERROR = 128;

export async function startSandbox(
  spec: SandboxSpec,
  onOutput: (text: string) => void,
): Promise<Sandbox> {
  const command = { program: 'bwrap', args: [...bubblewrapArgs(spec), ...asUser(spec)] };
  const { process: child, ended } = startChild(command, ['ignore', 'pipe', 'pipe', 'pipe']);
  child.stdout?.setEncoding('utf8').on('data', onOutput);
  child.stderr?.setEncoding('utf8').on('data', onOutput);
  child.once('error', (error) => onOutput(`${error.message}\n`));
  const info = await text(child.stdio[INFO_FD] as Readable);
  const pid: number | undefined = info ? JSON.parse(info)['child-pid'] : undefined;
  return {
    pid,
    exited: ended.then(() => (pid && child.exitCode !== null ? child.exitCode : START_ERROR)),
    signal(signal) {
      try {
        if (pid && child.exitCode === null && child.signalCode === null) process.kill(pid, signal);
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'ESRCH') throw error;
      }
    },
  };
}

function bubblewrapArgs(spec: SandboxSpec): string[] {
  const mounts = spec.mounts
    .map((mount) => ({ ...mount, target: resolveIn(spec.root, mount.target) }))
    .sort((a, b) => a.target.length - b.target.length);
  const targets = mounts.map(({ target }) => target);
  return [
    ...['--unshare-pid', '--as-pid-1', '--unshare-ipc', '--unshare-uts', '--new-session'],
    ...['--die-with-parent', '--info-fd', String(INFO_FD), '--hostname', spec.hostname],
    ...imageArgs(spec.root, '/', ['/dev', '/proc', ...targets]),
    ...['--dev', '/dev', '--proc', '/proc'],
    // The image's files are shared, so this is all that a writable root lets a user write.
    ...(spec.readOnlyRoot ? [] : ['--perms', '1777', '--tmpfs', '/tmp']),
    ...mounts.flatMap(({ source, target, writable }) => [
      // Left to itself, bubblewrap makes parents that only root may enter.
      ...['--dir', posix.dirname(target)],
      ...[writable ? '--bind' : '--ro-bind', source, target],
    ]),
    ...['--remount-ro', '/', '--chdir', spec.workingDir, '--clearenv'],
    ...[...spec.env].flatMap((variable) => ['--setenv', ...variable]),
  ];
}

/** A mount point cannot be made in a read-only folder, so its parents are bound entry by entry. */
function imageArgs(root: string, folder: string, targets: string[]): string[] {
  return readdirSync(join(root, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = posix.join(folder, entry.name);
    if (targets.includes(path)) return [];
    if (entry.isSymbolicLink()) return ['--symlink', readlinkSync(join(root, path)), path];
    const isParent = targets.some((target) => target.startsWith(`${path}/`));
    if (!isParent) return ['--ro-bind', join(root, path), path];
    return ['--dir', path, ...imageArgs(root, path, targets)];
  });
}

/** Follows the image's own links, such as /var/run to /run. */
function resolveIn(root: string, path: string): string {
  return path.split('/').reduce((parent, name) => {
    const next = posix.join(parent, name);
    const isLink = lstatSync(join(root, next), { throwIfNoEntry: false })?.isSymbolicLink();
    return isLink ? resolveIn(root, posix.resolve(parent, readlinkSync(join(root, next)))) : next;
  }, '/');
}

function asUser({ user, command }: SandboxSpec): string[] {
  return [
    ...['/usr/bin/setpriv', `--reuid=${user.uid}`, `--regid=${user.gid}`],
    `--groups=${[user.gid, ...user.groups].join(',')}`,
    ...['--inh-caps=-all', '--bounding-set=-all', '--no-new-privs'],
    // A change of user clears what --die-with-parent set.
    ...['--pdeathsig=KILL', '--', ...command],
  ];
}

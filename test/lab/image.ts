import { readdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { baseFiles } from './image/base.ts';
import { build, type ImageConfig } from './image/buildah.ts';
import { copyContext, hashOfFolder } from './image/context.ts';
import { cached, cacheFolder, exclusively, isRunning } from './support/cache.ts';
import { scratchFolder } from './support/process.ts';

export interface Image {
  /** The folder that holds its files, until this process ends. */
  root: string;
  config: ImageConfig;
}

const NAME = 'image';
/** Followed by a pid, it names a file that keeps an image from being removed. */
const USED_BY = 'used-by-';

/** Builds the project's Dockerfile from the working tree, on a base made here. */
export async function buildImage(): Promise<Image> {
  if (process.getuid?.() !== 0) throw new Error('Only root can build the image and run its pods');
  const base = await baseFiles();
  const context = await scratchFolder('context');
  try {
    await copyContext(context.path);
    const definition = [base, await hashOfFolder(context.path)];
    return await exclusively(NAME, async () => {
      const folder = await cached(NAME, definition, async (draft) => {
        const config = await build(context.path, base, join(draft, 'root'));
        await writeFile(join(draft, 'config.json'), JSON.stringify(config));
      });
      await writeFile(join(folder, USED_BY + process.pid), '');
      await removeUnusedImages();
      const config = JSON.parse(await readFile(join(folder, 'config.json'), 'utf8'));
      return { root: join(folder, 'root'), config };
    });
  } finally {
    await context.remove();
  }
}

async function removeUnusedImages(): Promise<void> {
  const entries = await readdir(cacheFolder(), { withFileTypes: true });
  const images = entries.filter((each) => each.isDirectory() && each.name.startsWith(`${NAME}-`));
  for (const folder of images.map(({ name }) => join(cacheFolder(), name))) {
    const marks = (await readdir(folder)).filter((name) => name.startsWith(USED_BY));
    const inUse = marks.some((mark) => isRunning(Number(mark.slice(USED_BY.length))));
    if (!inUse) await rm(folder, { recursive: true });
  }
}

/** Table properties that govern commits. */
import { IcebergError } from '../errors.ts';
import type { Properties } from './metadata.ts';

export function flagProperty(properties: Properties, name: string, fallback: boolean): boolean {
  const text = properties[name];
  return text === undefined ? fallback : text.trim().toLowerCase() === 'true';
}

export function countProperty(properties: Properties, name: string, fallback: number): number {
  const text = properties[name];
  if (text === undefined) return fallback;
  if (/^\s*\d+\s*$/.test(text)) return Number(text);
  throw new IcebergError('Invalid', `the table property ${name} is "${text}", not a whole number`);
}

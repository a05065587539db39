/** Tells our kinds from other Kubernetes kinds, and both from misspellings of ours. */
import { distance } from 'fastest-levenshtein';
import { API_GROUP } from './fields.ts';
import { isKind, KINDS } from './kinds.ts';
import type { Kind } from './kinds.ts';
import { didYouMean } from './nearest.ts';
import { isCollection, textAt } from './plain-data.ts';
import type { Finding } from './validate.ts';

export interface Identity {
  /** Set even if the apiVersion is wrong: the kind's schema reports that, with all else. */
  kind?: Kind;
  error?: Finding;
  warning?: Finding;
}

const KIND_NAMES = Object.keys(KINDS);

export function identify(value: unknown): Identity {
  const kind = textAt(value, ['kind']);
  const apiVersion = textAt(value, ['apiVersion']);
  if (kind !== undefined && isKind(kind) && !isOthersCoreKind(kind, apiVersion)) return { kind };
  if (kind === undefined || apiVersion === undefined) return { error: notAResource(value, kind) };

  const group = apiVersion.split('/')[0] ?? '';
  const ours = isSlip(group, API_GROUP) || group === 'frazil';
  if (ours || (apiVersion === 'v1' && KIND_NAMES.some((name) => isSlip(kind, name)))) {
    const hint = didYouMean(kind, KIND_NAMES) || `; the kinds are ${KIND_NAMES.join(', ')}`;
    return { error: { path: ['kind'], message: `unknown kind in ${apiVersion}${hint}` } };
  }
  const message = `${kind} (${apiVersion}) is not read by Frazil, and is passed over`;
  return { warning: { path: ['kind'], message } };
}

function isSlip(written: string, meant: string): boolean {
  return distance(written.toLowerCase(), meant.toLowerCase()) <= 2;
}

/** Other operators have kinds named Secret in their own groups. */
function isOthersCoreKind(kind: Kind, apiVersion = ''): boolean {
  const inOtherGroup = /\..*\//.test(apiVersion) && !apiVersion.startsWith(API_GROUP);
  return KINDS[kind].apiVersion === 'v1' && inOtherGroup;
}

function notAResource(value: unknown, kind: string | undefined): Finding {
  if (!isCollection(value) || Array.isArray(value)) {
    return { path: [], message: 'expected a resource, with apiVersion, kind and metadata' };
  }
  const missing = kind === undefined ? 'kind' : 'apiVersion';
  const slip = Object.keys(value).find((key) => key !== missing && isSlip(key, missing));
  if (slip === undefined) return { path: [missing], message: 'is required' };
  return { path: [slip], message: `unknown field; did you mean "${missing}"?`, inKey: true };
}

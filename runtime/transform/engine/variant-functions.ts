/** SQL sees a variant as JSON. These functions go between the two. */
import { BLOB, type DuckDBConnection, VARCHAR } from '@duckdb/node-api';
import { JsonScanner } from '../../formats/json/scanner.ts';
import { putVariant } from '../../formats/variant/from-json.ts';
import { variantToJson } from '../../formats/variant/to-json.ts';
import { BadRecord } from '../../model/bad-record.ts';
import { ByteBuffer } from '../../model/byte-buffer.ts';
import { registerTextFunction } from './text-function.ts';

const TO_JSON = 'frazil_variant_to_json';
const FROM_JSON = 'frazil_variant_from_json';

export function variantAsJson(variant: string): string {
  return `${TO_JSON}(${variant})::JSON`;
}

/** Null for JSON that no variant holds. */
export function jsonAsVariant(json: string): string {
  return `${FROM_JSON}(${json})`;
}

/** For every connection of the database. */
export function registerVariantFunctions(connection: DuckDBConnection): void {
  registerTextFunction(connection, {
    ...{ name: TO_JSON, takes: BLOB, gives: VARCHAR },
    bind: () => (bytes, start, end) => variantToJson(bytes.subarray(start, end)),
  });
  registerTextFunction(connection, {
    ...{ name: FROM_JSON, takes: VARCHAR, gives: BLOB },
    bind: () => encode,
  });
}

const scanner = new JsonScanner();
const encoded = new ByteBuffer();

function encode(json: Buffer, start: number, end: number): Uint8Array | null {
  scanner.reset(json, start, end);
  encoded.clear();
  try {
    putVariant(scanner, encoded);
    scanner.expectEnd();
    return Buffer.from(encoded.contents().subarray(4));
  } catch (error) {
    if (error instanceof BadRecord) return null;
    throw error;
  }
}

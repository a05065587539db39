/** What the npm package offers: its commands, its files and the types that it exports. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import ts from 'typescript';
import type { Build } from '../support/build.ts';
import { type Listing, note } from './listing.ts';

/** A module of the user's implements these, so a new member that is required would break it. */
const IMPLEMENTED = ['Catalog', 'Metastore'];

/** The build for tests has no declarations, so a compiled file's source stands in for it. */
const sourceOf = (root, target) =>
  join(root, target.replace(/^(\.\/)?dist\//, '').replace(/\.js$/, '.ts'));

function noteTypes(listing: Listing, name: string, path: string): void {
  const program = ts.createProgram([path], {
    ...{ module: ts.ModuleKind.NodeNext, lib: ['lib.es2023.d.ts'], types: [] },
    ...{ strict: true, allowImportingTsExtensions: true, noEmit: true },
  });
  const checker = program.getTypeChecker();
  const module = checker.getSymbolAtLocation(program.getSourceFile(path));
  for (const symbol of checker.getExportsOfModule(module)) {
    const type = checker.getDeclaredTypeOfSymbol(
      symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol,
    );
    const parts = type.isUnion() ? type.types : [type];
    const choices = parts.filter((part) => part.isStringLiteral());
    const members = choices.length > 0 ? [] : type.getProperties();
    const required = members.filter(
      ({ flags }) => IMPLEMENTED.includes(symbol.name) && !(flags & ts.SymbolFlags.Optional),
    );
    note(
      listing,
      `${name} ${symbol.name}`,
      ...choices.map(({ value }) => `choice ${value}`),
      ...members.filter((each) => !each.name.startsWith('#')).map((each) => `member ${each.name}`),
      ...required.map((each) => `requires ${each.name}`),
    );
  }
}

export function observePackage({ root }: Build): Listing {
  const { name, bin, exports, files } = JSON.parse(
    readFileSync(join(root, 'package.json'), 'utf8'),
  );
  const listing = {};
  for (const [command, target] of Object.entries(bin))
    if (existsSync(sourceOf(root, target))) note(listing, `the command ${command}`);
  for (const [path, target] of Object.entries<string>(exports)) {
    const specifier = name + path.slice(1);
    if (target.endsWith('.js')) noteTypes(listing, specifier, sourceOf(root, target));
    else if (!target.endsWith('/*')) note(listing, specifier);
    else if (files.includes(target.slice(2, -2)))
      for (const file of readdirSync(join(root, target.slice(0, -2))))
        note(listing, specifier.replace('*', file));
  }
  return listing;
}

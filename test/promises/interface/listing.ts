/** What a build offers: names, each with traits such as a type, a choice or a default. */
export type Listing = Record<string, string[]>;

/** These traits demand something of the user, so they may go, but may not come or tighten. */
const DEMAND = /^(requires|at least|at most) (.*)$/;

export function note(listing: Listing, name: string, ...traits: string[]): void {
  listing[name] = [...new Set([...(listing[name] ?? []), ...traits])];
}

function follows(demand: string, released: string[]): boolean {
  const [, kind, value] = DEMAND.exec(demand);
  if (kind === 'requires') return released.includes(demand);
  const limits = released
    .filter((each) => each.startsWith(kind))
    .map((each) => DEMAND.exec(each)[2]);
  return limits.some((limit) => (kind === 'at most' ? +limit <= +value : +limit >= +value));
}

/** What a user of the release would miss. Additions are no break. */
export function breaksBetween(released: Listing, today: Listing): string[] {
  return Object.entries(released).flatMap(([name, traits]) => {
    if (!Object.hasOwn(today, name)) return [`${name} is gone`];
    const lost = traits.filter((trait) => !DEMAND.test(trait) && !today[name].includes(trait));
    const demanded = today[name].filter((trait) => DEMAND.test(trait) && !follows(trait, traits));
    return [
      ...lost.map((trait) => `${name} lost: ${trait}`),
      ...demanded.map((trait) => `${name} is stricter: ${trait}`),
    ];
  });
}

/** Lists each path in a JSON value, with the type that it has there. */
export function noteShape(listing: Listing, name: string, value: unknown): void {
  if (value === null || value === undefined) return;
  note(listing, name, Array.isArray(value) ? 'array' : typeof value);
  if (Array.isArray(value)) for (const item of value) noteShape(listing, `${name}[]`, item);
  else if (typeof value === 'object')
    for (const [key, member] of Object.entries(value)) noteShape(listing, `${name}.${key}`, member);
}

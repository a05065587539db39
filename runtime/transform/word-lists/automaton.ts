const ROOT = 0;
const NONE = -1;
/** An edge takes three numbers: its state plus one, its symbol, and where it leads. */
const EDGE = 3;
/** Text keeps a search among the shallowest states, whose steps on these symbols are tabled. */
const TABLED_STATES = 2048;
const TABLED_SYMBOLS = 0x80;

/** Aho and Corasick's search for many sequences at once: a step costs the same however many there are. */
export class Automaton {
  /** How many states it has. */
  readonly size: number;
  readonly #edges: Int32Array;
  readonly #mask: number;
  readonly #fallback: Int32Array;
  readonly #accepts: Uint8Array;
  readonly #table: Int32Array;

  constructor(sequences: Int32Array[]) {
    const most = sequences.reduce((sum, { length }) => sum + length, 1);
    this.#mask = 2 ** Math.ceil(Math.log2(2 * most)) - 1;
    this.#edges = new Int32Array(EDGE * (this.#mask + 1));
    this.#fallback = new Int32Array(most);
    this.#accepts = new Uint8Array(most);

    // A level at a time, since a state falls back on a shallower one.
    let states = 1;
    let growing = sequences.map((symbols) => ({ symbols, state: ROOT }));
    for (let depth = 0; growing.length > 0; depth++) {
      growing = growing.filter(({ symbols }) => depth < symbols.length);
      for (const each of growing) {
        const symbol = each.symbols[depth] ?? 0;
        const known = this.#follow(each.state, symbol);
        each.state = known === NONE ? this.#add(each.state, symbol, states++) : known;
        if (depth === each.symbols.length - 1) this.#accepts[each.state] = 1;
      }
    }
    this.size = states;
    const tabled = Math.min(states, TABLED_STATES) * TABLED_SYMBOLS;
    this.#table = new Int32Array(tabled).map((_, at) =>
      this.#step(Math.floor(at / TABLED_SYMBOLS), at % TABLED_SYMBOLS),
    );
  }

  next(state: number, symbol: number): number {
    return state < TABLED_STATES && symbol < TABLED_SYMBOLS
      ? (this.#table[state * TABLED_SYMBOLS + symbol] ?? ROOT)
      : this.#step(state, symbol);
  }

  accepts(state: number): boolean {
    return this.#accepts[state] === 1;
  }

  findsAny(symbols: Int32Array, length: number): boolean {
    for (let at = 0, state = ROOT; at < length; at++) {
      state = this.next(state, symbols[at] ?? 0);
      if (this.accepts(state)) return true;
    }
    return false;
  }

  #add(parent: number, symbol: number, state: number): number {
    const fallback = parent === ROOT ? ROOT : this.#step(this.#fallback[parent] ?? ROOT, symbol);
    this.#edges.set([parent + 1, symbol, state], this.#placeOf(parent, symbol));
    this.#fallback[state] = fallback;
    this.#accepts[state] = this.#accepts[fallback] ?? 0;
    return state;
  }

  #step(from: number, symbol: number): number {
    for (let state = from; ; state = this.#fallback[state] ?? ROOT) {
      const next = this.#follow(state, symbol);
      if (next !== NONE) return next;
      if (state === ROOT) return ROOT;
    }
  }

  #follow(state: number, symbol: number): number {
    const place = this.#placeOf(state, symbol);
    return this.#edges[place] === 0 ? NONE : (this.#edges[place + 2] ?? NONE);
  }

  /** Where the edge is in the hash table, or where it would go. */
  #placeOf(state: number, symbol: number): number {
    const edges = this.#edges;
    for (let slot = Math.imul(Math.imul(state, 0x9e3779b1) ^ symbol, 0x85ebca6b) >>> 7; ; slot++) {
      const place = EDGE * (slot & this.#mask);
      if (edges[place] === 0 || (edges[place] === state + 1 && edges[place + 1] === symbol))
        return place;
    }
  }
}

/** The stub runtime has this, though AssemblyScript's declarations leave it out. */
declare namespace heap {
  function reset(): void;
}

import fc from 'fast-check';

// One seed makes every property test repeatable. Set FRAZIL_TEST_SEED to explore others.
fc.configureGlobal({ seed: Number(process.env.FRAZIL_TEST_SEED ?? 1) });

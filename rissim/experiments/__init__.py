"""Many runs at once: comparisons, sweeps, controller checks and the paper's figures."""

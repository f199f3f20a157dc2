"""The trading day: prices in arrays, the kernels that move the levels, and the journal."""

"""The benchmarks: `python -m benchmarks`, or `make bench` to install the peers first."""

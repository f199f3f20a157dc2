"""The running service: the live engine, the worker and the page, wired to their servers."""

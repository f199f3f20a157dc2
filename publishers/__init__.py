"""Everything that goes out: Redis, the daily files, the web page and its API."""

"""Runnable books of made-up data: a small one to edit, and one for any shipped definition."""

from feeds.templates.shipped import write_template
from feeds.templates.starter import write_starter

__all__ = ["write_starter", "write_template"]

"""The command line. Commands import what they need as they run, so `--help` is instant."""

import importlib
import pkgutil
import sys

import typer

from engine.errors import IndexcastError
from indexcast import commands


def build() -> typer.Typer:
    """Each module of `indexcast.commands` has an `app` with its own commands."""
    app = typer.Typer(
        help="A real-time index calculation engine.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        app.add_typer(importlib.import_module(f"{commands.__name__}.{module.name}").app)
    return app


def main() -> None:
    from indexcast import logs

    logs.configure()
    try:
        build()(prog_name="indexcast")
    except IndexcastError as error:
        message = str(error)
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    for line in logs.redact(message).splitlines():
        print(f"error: {line}", file=sys.stderr)
    sys.exit(2)

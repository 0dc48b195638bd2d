"""The survgen command: argument parsing and printing, nothing else.

Each command imports what it needs when it runs, so that --help is quick.
"""

import atexit
import gc
import os
import sys
import warnings
from functools import partial, wraps
from typing import Any

import click

from survgen.cli import appraisal, curves, destinations, fitting, lifetimes, states, studies


class _Commands(click.Group):
    def add_command(self, cmd: click.Command, name: str | None = None) -> None:
        """Its destinations are checked before it runs, so that no command can forget to."""
        work = cmd.callback
        assert work is not None

        @wraps(work)
        def checked(**arguments: Any) -> Any:
            destinations.check(click.get_current_context())
            return work(**arguments)

        cmd.callback = checked
        super().add_command(cmd, name)

    def invoke(self, ctx: click.Context) -> Any:
        """Turns what users can put right into a message, without a traceback."""
        from survgen.cli.output import note

        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
                return super().invoke(ctx)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            raise SystemExit(141) from None
        except KeyboardInterrupt:
            note("Interrupted.")
            raise SystemExit(130) from None
        except (ValueError, OSError, MemoryError) as error:
            note(f"Error: {str(error) or 'There is not enough memory for this.'}")
            raise SystemExit(1) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="survgen")
def main() -> None:
    """Fit, compare and study flexible parametric survival models."""
    # Nearly all objects are the libraries' own, and live to the end. Searching them for garbage takes a tenth of a run.
    click.get_current_context().call_on_close(partial(gc.set_threshold, *gc.get_threshold()))
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


for _command in (
    *(fitting.models, fitting.fit, fitting.compare, states.states, appraisal.appraise),
    *(lifetimes.extrapolate, curves.reconstruct, lifetimes.learn),
    *(studies.sample, studies.simulate, studies.reproduce),
):
    main.add_command(_command)

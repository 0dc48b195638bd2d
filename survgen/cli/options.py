"""Options that several commands share, and the parsing of their values."""

from __future__ import annotations

import re
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from survgen.cli.output import note
from survgen.data.units import stated

if TYPE_CHECKING:
    from survgen.families.distribution import Distribution
    from survgen.io.reading import SurvivalData

Command = TypeVar("Command", bound=Callable[..., Any])


class Float(click.types.FloatParamType):
    """A time, which stays as text if it carries a unit."""

    name = "time"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return value if isinstance(value, str) and stated(value) else super().convert(value, param, ctx)


TIME = Float()


def several(*decorators: Callable[[Any], Any]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def column(name: str, text: str) -> Callable[[Any], Any]:
    return click.option(name, metavar="COL", help=text)


as_json = click.option(
    "--json", "as_json", is_flag=True, help="Print strict JSON, and nothing else, on standard output."
)
search = click.option(
    "--search",
    type=click.Choice(["default", "thorough", "local"]),
    default="default",
    help="How hard to look for the best fit.",
)
jobs = click.option("--jobs", "--n-jobs", "jobs", type=int, help="Workers; -1 is one for each core.")
seed = click.option("--seed", type=click.IntRange(min=0), help="Makes the random numbers repeatable.")

file_argument = click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
file_settings = several(
    click.option("--where", multiple=True, metavar="COL=VALUE", help="Keep only these rows, as in PARAMCD=OS."),
    click.option("--drop-missing", is_flag=True, help="Leave out rows with a missing value, and say which."),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark, if the file leaves it open."),
    click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="Likewise for dates."),
    click.option("--encoding", help="The text encoding, such as cp1250."),
    click.option("--sheet", help="The sheet of a workbook, or the data set of a SAS transport file."),
    click.option("--unit", "--time-unit", "unit", help="The unit of time: days, weeks, months or years."),
)
data_file = several(
    file_argument,
    column("--time", "Durations. By default the column 'time', or a bare list of numbers; 12.5+ is censored."),
    column("--event", "Events, as 0/1, true/false, yes/no or dead/alive."),
    click.option("--event-value", multiple=True, metavar="VALUE", help="What means an event in any other coding."),
    column("--censor", "In place of --event: 0 is an event and the rest are censored, as in CDISC's CNSR."),
    click.option("--complete", is_flag=True, help="Every row is an event."),
    column("--start", "In place of --time: start dates."),
    column("--end", "End dates. Durations are end minus start, in days."),
    column("--upper", "Upper bounds for interval censoring; --time is then the lower bound. Empty is no bound."),
    column("--entry", "Times of late entry."),
    column("--weights", "The number of subjects that each row stands for."),
    file_settings,
)
effect = click.option(
    "--effect",
    type=click.Choice(["aft", "ph", "po", "probit"]),
    default="aft",
    help="They multiply time, the hazard or the odds, or shift the probit.",
)
model_shape = several(
    click.option("--formula", help="Covariates, as in 'age + arm'."),
    effect,
    click.option(
        "--cure",
        type=click.Choice(["mixture", "nonmixture"]),
        is_flag=False,
        flag_value="mixture",
        help="Add a cured fraction.",
    ),
    search,
    click.option(
        "--robust", is_flag=True, help="Use sandwich standard errors, as matching or probability weights need."
    ),
    click.option(
        "--resolution", type=TIME, help="The step that times were rounded to. Events are fitted as intervals."
    ),
    click.option(
        "--rounding",
        type=click.Choice(["nearest", "up", "down"]),
        default="nearest",
        help="The way that they were rounded.",
    ),
)
truth = several(
    click.argument("name", metavar="[MODEL]", required=False),
    click.option("--model", help="The model, if it is not given first."),
    click.option("--params", required=True, metavar="VALUES", help="As 0.7,0.7,0.9,0.9 or delta=0.7,b=0.7,..."),
    click.option("--free-scale", is_flag=True, help="Add a scale, as the last parameter."),
)
workers = several(jobs, click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."))


def as_typed() -> str:
    """The command, rebuilt from its options."""
    context = click.get_current_context()
    typed = ["survgen", context.command.name or ""]
    for parameter in context.command.params:
        value = context.params.get(parameter.name or "")
        if context.get_parameter_source(parameter.name or "") != click.core.ParameterSource.DEFAULT:
            for item in value if isinstance(value, tuple) else [value]:
                typed += parameter.opts[:1] * isinstance(parameter, click.Option) + [str(item)] * (item is not True)
    return shlex.join(typed)


def words(values: str | Sequence[str]) -> list[str]:
    """From an option that may be repeated, or hold several values."""
    return " ".join([values] if isinstance(values, str) else values).replace(",", " ").split()


def numbers(option: str, values: str | Sequence[str], kind: type = float) -> list[Any]:
    try:
        return [kind(word) for word in words(values)]
    except ValueError:
        raise click.BadParameter(
            f"give {'whole ' * (kind is int)}numbers with commas between them.", param_hint=option
        ) from None


def times(option: str, values: str | Sequence[str]) -> list[Any] | None:
    """Each may carry its unit, as in 5y or 18 months."""
    joined = re.sub(r"(?<=[\d.]) +(?=[A-Za-z])", "", ",".join([values] if isinstance(values, str) else values))
    return [word if stated(word) else numbers(option, word)[0] for word in words(joined)] or None


def assignments(option: str, pairs: Sequence[str]) -> dict[str, str]:
    found = {name.strip(): value for name, _, value in (pair.partition("=") for pair in pairs)}
    if len(found) < len(pairs) or not all(found) or not all(found.values()):
        raise click.BadParameter("give NAME=VALUE, and each name once.", param_hint=option)
    return found


def named_numbers(option: str, values: str | Sequence[str]) -> dict[str, float]:
    return {name: numbers(option, value)[0] for name, value in assignments(option, words(values)).items()}


def distribution(name: str | None, model: str | None, params: str, free_scale: bool) -> Distribution:
    from survgen.families.catalogue import family

    if (name is None) == (model is None):
        raise click.UsageError("Name one model. `survgen models` lists them.")
    chosen = family(name or model or "").with_scale() if free_scale else family(name or model or "")
    return chosen(**named_numbers("--params", params)) if "=" in params else chosen(*numbers("--params", params))


def columns_of(formula: str) -> Sequence[str]:
    from survgen.data.formulas import parse  # slow to import, so only where there is a formula

    return parse(formula).columns


def covariates_of(formulas: Sequence[str], extra: Sequence[str]) -> list[str]:
    return list(dict.fromkeys([*(name for text in formulas for name in columns_of(text)), *extra]))


def read(file: Path, formulas: Sequence[str], options: dict[str, Any], extra: Sequence[str] = ()) -> SurvivalData:
    from survgen.io.reading import read_data

    options = {**options, "where": assignments("--where", options["where"])}
    data = read_data(file, covariates=covariates_of(formulas, extra), **options)
    for text in data.notes:
        note(text)
    return data


@contextmanager
def renaming(flag: str, own: str) -> Iterator[None]:
    """For a second kind of file, which has a flag of its own for what the readers call `flag`."""
    from survgen.io.sheets import Refusal

    try:
        yield
    except Refusal as error:
        raise Refusal(str(error).replace(flag, own)) from None


@contextmanager
def cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    from joblib import effective_n_jobs, parallel_config

    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask. Install survgen's dask extra, or dask[distributed] itself.") from None
    with Client(address), parallel_config(backend="dask"):
        if effective_n_jobs(-1) == 1:
            note("The cluster has only one core so far, so joblib runs the work here. Start more workers first.")
        yield

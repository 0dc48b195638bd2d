"""The public interface as text: a stub of every name and signature, and a list of every command's flags."""

import inspect

import click
from lifelines.datasets import load_rossi

import survgen as sg
from survgen.cli import main

MODULES = {"survgen": sg, "baselines": sg.baselines, "generators": sg.generators, "plotting": sg.plotting}


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters]))


def _class_lines(name, example):
    """From a fitted or built example, so that the attributes which it gains are listed too."""
    lines = [f"class {name}:"]
    for member in dir(example):
        if member.startswith("_") and member not in ("__init__", "__call__"):
            continue
        if member == "__init__" and name not in sg.__all__:
            continue  # users get these objects from functions
        found = inspect.getattr_static(example, member)
        is_method = inspect.isfunction(found)
        lines.append(f"    def {member}{_signature(found)}: ..." if is_method else f"    {member}: object")
    return lines


def _examples(data_file):
    rossi, table = load_rossi(), sg.life_table("US")
    t, events, weibull = rossi["week"], rossi["arrest"], sg.family("Weibull")
    named = [
        name
        for name in sg.__all__
        if name.endswith("Fitter") and not name.startswith(("Family", "CompetingRisks", "MultiState"))
    ]
    arguments = {"SplineFitter": ([1, 20, 52],), "PiecewiseExponentialFitter": ([20],)}
    frame = rossi[["week", "arrest", "fin"]].assign(fin=rossi["fin"] + 1), "week", "arrest"
    fitters = {name: getattr(sg, name)(*arguments.get(name, ())) for name in named}
    fitters = {
        name: own.fit(*((t, events) if isinstance(own, sg.FamilyFitter) else frame)) for name, own in fitters.items()
    }
    return fitters | {
        "FamilyFitter": sg.FamilyFitter(weibull).fit(t, events),
        "FamilyRegressionFitter": sg.FamilyRegressionFitter(weibull).fit(rossi, "week", "arrest"),
        "IntervalCensoredFit": sg.WeibullFitter().fit_interval_censoring(t, t + 1),
        "Family": weibull,
        "Distribution": weibull(1, 2),
        "OrderStatistic": weibull(1, 2).order_statistic(1, 2),
        "Likelihood": weibull.likelihood(t),
        "Bootstrap": fitters["WeibullFitter"].bootstrap(2, random_state=0),
        "Comparison": sg.compare(t, events, ["Weibull"]),
        "Study": sg.simulation_study(weibull(1, 2), [20], replications=2, random_state=0),
        "SurvivalData": sg.read_data(data_file),
        "LifeTable": table,
        "Cohort": table.cohort(60, "female", 2000, "weeks"),
        "Extrapolation": sg.extrapolate(fitters["WeibullFitter"], 100, time_unit="weeks"),
    }


def stub(folder):
    """Functions of the other public modules appear as methods of a class named after the module."""
    sg.dataset("kevlar").to_csv(folder / "kevlar.csv", index=False)
    examples, lines = _examples(folder / "kevlar.csv"), []
    for title, module in MODULES.items():
        indent = "" if module is sg else "    "
        lines += [] if module is sg else [f"class {title}:"]
        for name in module.__all__:
            if name not in examples and name not in MODULES:
                lines.append(f"{indent}def {name}{_signature(getattr(module, name))}: ...")
    for name, example in examples.items():
        lines += _class_lines(name, example)
    return "\n".join(lines) + "\n"


def flags():
    """What each spelling of each command's options and arguments accepts."""
    found = {}
    for name, command in main.commands.items():
        arguments = [parameter for parameter in command.params if isinstance(parameter, click.Argument)]
        for parameter in command.params:
            spellings = [f"argument {arguments.index(parameter)}"] if parameter in arguments else parameter.opts
            info = parameter.to_info_dict()
            for spelling in spellings:
                found[f"{name} {spelling}"] = {
                    "type": info["type"]["param_type"],
                    "choices": list(info["type"].get("choices", [])),
                    **{key: info.get(key) for key in ("required", "multiple", "is_flag", "flag_value", "default")},
                }
    return found

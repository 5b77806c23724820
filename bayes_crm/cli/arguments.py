"""The flags. Nothing heavier than NumPy is imported here, so that --help is quick."""

import argparse
from collections.abc import Callable

from bayes_crm._support.versions import version_of
from bayes_crm.bayes.samplers.names import SAMPLERS
from bayes_crm.lifetime.families import PARAMETERS

METHODS = ("mle", "em", "least_squares", "bayes")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is not a number, or numbers separated by commas"
        ) from None


def _names(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _lag(text: str) -> str | float | list[float]:
    if any(map(str.isalpha, text.replace("e", "").replace("E", ""))):  # e is in 1e3 too
        return text
    values = _numbers(text)
    return values[0] if len(values) == 1 else values


def _parameter(text: str) -> float | str:
    return text if text == "1" else _number_or_label(text)


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.rpartition("=")
    if not (name and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip(), value


def _known_value(text: str) -> tuple[str, float | str]:
    name, value = _pair(text)
    return name, _number_or_label(value)


def _stress(text: str) -> tuple[str, list[float]]:
    name, levels = _pair(text)
    return name, _numbers(levels)


def _channel(text: str) -> tuple[str, str]:
    name, equals, column = text.partition("=")
    return name.strip(), column if equals else name


def _conditions(text: str) -> list[tuple[str, float | str]]:
    parts = text.split(",")
    pairs = map(_pair, parts if all("=" in part for part in parts) else [text])
    return [(name, _number_or_label(value.strip())) for name, value in pairs]


def _number_or_label(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _column(text: str) -> str | bool:
    return False if text == "False" else text


def _on_test(text: str) -> str | int:
    return int(text) if text.isdecimal() else _column(text)


def _truth(text: str) -> bool:
    if text.casefold() not in ("true", "false"):
        raise argparse.ArgumentTypeError(f"{text!r} is not True or False")
    return text.casefold() == "true"


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model (these override a model file)").add_argument
    add(
        "--family",
        type=_names,
        metavar="NAME[,NAME...]",
        help="weibull (default), exponential, linear_failure_rate, generalized_exponential, "
        "lognormal, loglogistic, gompertz or birnbaum_saunders; several, such as "
        "weibull,lognormal, are compared and averaged",
    )
    add(
        "--change-at",
        type=_numbers,
        nargs="+",
        action="extend",
        metavar="TIME",
        help="the times at which the stress changes",
    )
    add(
        "--ramp-at",
        type=_numbers,
        nargs="+",
        action="extend",
        metavar="TIME",
        help="in place of --change-at, the times between which --stress changes linearly",
    )
    add("--ramps-file", metavar="FILE", help="a log of time and stresses, joined by straight lines")
    add(
        "--steps-file",
        metavar="FILE",
        help="a log in which each level stays constant until the next row",
    )
    add(
        "--repeat",
        type=float,
        nargs="?",
        const=True,
        metavar="PERIOD",
        help="repeat the schedule; for ramps, by default from their last time",
    )
    add(
        "--stress",
        type=_stress,
        action="append",
        metavar="NAME=A,B",
        help="a stress's level in each step; may be repeated",
    )
    add(
        "--cumulative",
        choices=("risk", "exposure"),
        help="cumulative risk or cumulative exposure (default: risk)",
    )
    add("--lag", type=_lag, help="a time, a list (5,10), 'estimate', 'step' or a formula")
    add(
        "--bridge",
        choices=("linear", "exponential"),
        help="how the hazard follows a change; exponential has the lag as its time constant",
    )
    add(
        "--cure",
        type=_parameter,
        nargs="?",
        const=True,
        metavar="FORMULA",
        help="estimate a cure fraction; or a formula or a fixed value",
    )
    for name in PARAMETERS:
        words = (
            "1 (one value), step, a formula, or another number to fix it"
            if name == "shape"
            else "as --shape"
        )
        add(f"--{name}", type=_parameter, metavar="FORMULA", help=words)
    add("--latent", metavar="COLUMN", help="a stress that is empty for field units")
    add("--competing", action="store_true", default=None, help="a failure mode for each cause")
    add("--truncation", choices=("unit", "lot"), help="lot, if whole lots went unrecorded")
    add(
        "--priors",
        choices=("default", "vague"),
        help="the weakly informative defaults, or Kannan and Kundu's vague priors",
    )
    add(
        "--prior",
        type=_pair,
        action="append",
        metavar="NAME=PRIOR",
        help="such as 'shape=Gamma(2, 1)'; may be repeated",
    )
    add(
        "--fixed",
        type=_known_value,
        action="append",
        metavar="NAME=VALUE",
        help="a known value, such as activation_energy=0.7; may be repeated",
    )


def _add_reading(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the data")
    add = group.add_argument
    events = group.add_mutually_exclusive_group().add_argument
    add("--data", metavar="FILE", help="the data for a model file, in place of its own")
    add("--time", metavar="COLUMN", help="the column of times")
    events("--event", metavar="COLUMN", help="the column that says which units failed")
    events("--all-failed", dest="event", action="store_const", const=True, help="every unit failed")
    add("--failed", action="append", metavar="CODE", help="the code of a failure; may be repeated")
    for name in ("count", "entry", "last-ok"):
        add(
            f"--{name}",
            type=_column,
            metavar="COLUMN",
            help="the name of this column in your file, or False for none",
        )
    for name in ("cause", "profile"):
        add(f"--{name}", metavar="COLUMN", help="the name of this column in your file")
    add(
        "--serial",
        metavar="COLUMN",
        help="with --entry, the column that identifies each row's unit",
    )
    for name, meaning in (
        ("right-truncation", "the latest times at which a failure could be observed"),
        ("failures", "the numbers found failed at each readout"),
        ("withdrawn", "the numbers of survivors withdrawn at each row's time"),
        ("suspensions", "a list of survivors' times, beside --time for those of failures"),
    ):
        add(f"--{name}", type=_column, metavar="COLUMN", help=f"{meaning}, or False for none")
    add(
        "--on-test",
        type=_on_test,
        metavar="COLUMN|N",
        help="the units on test at each readout, or their number at the start",
    )
    add("--shipped", metavar="COLUMN", help="the numbers shipped, in a Nevada chart of returns")
    add(
        "--in-service",
        metavar="COLUMN|DATE",
        help="the dates of entry into service, if --time has dates",
    )
    add("--as-of", metavar="COLUMN|DATE", help="when units still in service were last seen")
    add("--unit", help="the unit in which to express dates and durations such as 1:30:00")
    _add_file_form(add, "--")


def _add_file_form(add: Callable[..., object], prefix: str) -> None:
    for name, meaning in (
        ("dayfirst", "whether the day comes first, so that 03/04/2024 is in April"),
        ("yearfirst", "whether the year comes first, so that 21.04.08 is in 2021"),
    ):
        add(prefix + name, type=_truth, nargs="?", const=True, metavar="True|False", help=meaning)
    add(f"{prefix}sheet", metavar="SHEET", help="the sheet of a workbook")
    add(f"{prefix}encoding", metavar="ENCODING", help="the encoding of a text file")
    add(f"{prefix}decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")


def _add_logs(parser: argparse.ArgumentParser) -> None:
    title = "reading a log (for --ramps-file, --steps-file and --use-cycle)"
    add = parser.add_argument_group(title).add_argument
    add("--log-time", metavar="COLUMN", help="the column of times")
    add(
        "--log-stress",
        dest="log_stresses",
        type=_channel,
        action="append",
        metavar="[NAME=]COLUMN",
        help="a column of stress, and its name in formulas; may be repeated",
    )
    _add_file_form(add, "--log-")


def _add_answer(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the answer").add_argument
    add(
        "--use",
        type=_conditions,
        action="extend",
        metavar="NAME=VALUE",
        help="a stress in use, such as volts=2; may be repeated",
    )
    add(
        "--use-cycle",
        metavar="FILE",
        help="a log of time and stresses in use, joined by straight lines and repeated",
    )
    add(
        "--life",
        type=_numbers,
        action="extend",
        metavar="SHARE",
        help="the fraction failed, 0.1 for the B10 life; may be repeated (default: 0.1,0.5)",
    )
    add(
        "--mission",
        type=_numbers,
        action="extend",
        metavar="TIME",
        help="give the reliability over this time; may be repeated",
    )
    add(
        "--prob",
        type=float,
        metavar="P",
        help="the level of every confidence or credible interval or bound (default: 0.95)",
    )
    add("--side", choices=("both", "lower", "upper"), help="the answer's bounds (default: both)")
    add(
        "--interval",
        metavar="NAME",
        help="the method of the answer's bounds: likelihood, wald or chi_squared for an MLE; equal "
        "or hpd for a posterior; envelope for several families (default: auto)",
    )


def _add_fitting(parser: argparse.ArgumentParser) -> None:
    _add_answer(parser)
    _add_logs(parser)
    add = parser.add_argument_group("fitting").add_argument
    add(
        "--method",
        dest="methods",
        choices=METHODS,
        action="append",
        help="may be repeated (default: mle and bayes)",
    )
    add("--sampler", choices=SAMPLERS, help="default: auto")
    add("--draws", type=int, metavar="N", help="draws kept in each chain (default: 1000)")
    add(
        "--tune",
        type=int,
        metavar="N",
        help="tuning (warm-up) iterations in each chain (default: 1000)",
    )
    add("--chains", type=int, metavar="N", help="default: 4")
    add(
        "--target-accept",
        type=float,
        metavar="P",
        help=(
            "use NUTS with this target acceptance rate (its default: 0.9 or 0.8, then 0.99 if it "
            "diverges)"
        ),
    )
    add("--seed", type=int, metavar="N", help="the same seed gives the same draws")
    add("--earlier", metavar="FILE", help="an earlier test to borrow from: data, or a saved fit")
    add("--earlier-weight", type=float, metavar="W", help="its weight, from 0 to 1 (default: 1)")
    group = parser.add_argument_group("output")
    add = group.add_argument
    plots = group.add_mutually_exclusive_group().add_argument
    plots("--plot", metavar="FILE", help="the survival plot (default: NAME_survival.png, here)")
    plots("--no-plot", action="store_true", help="write no plot")
    add("--report", metavar="FILE", help="write one self-contained HTML page")
    add(
        "--json",
        nargs="?",
        const="-",
        metavar="FILE",
        help="write the results as JSON; with no file, print them in place of the text",
    )
    add("--save", metavar="FILE", help="save the posterior, or the last fit if there is none")
    add("--quiet", action="store_true", help="show no progress")


def _add_prior(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source",
        nargs="?",
        metavar="SOURCE",
        help="a .toml model file; or data, for the default priors that take their scale from them",
    )
    _add_model(parser)
    _add_reading(parser)
    _add_answer(parser)
    _add_logs(parser)
    add = parser.add_argument_group("drawing and output").add_argument
    add("--draws", type=int, metavar="N", help="default: 4000")
    add("--seed", type=int, metavar="N", help="the same seed gives the same draws (default: 1)")
    add("--plot", metavar="FILE", help="draw the prior's survival curve, in use if --use is given")
    add("--json", action="store_true", help="print JSON in place of the text")
    add("--quiet", action="store_true", help="show no progress")


def make_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command."""
    about = "Fit step-stress life tests by Bayes and by maximum likelihood."
    parser = argparse.ArgumentParser(prog="bayes-crm", description=about, allow_abbrev=False)
    parser.add_argument(
        "--version", action="version", version=f"bayes-crm {version_of('bayes-crm')}"
    )
    commands = parser.add_subparsers(dest="command", required=True)
    fit = commands.add_parser(
        "fit", help="fit a data file or a model file", description=about, allow_abbrev=False
    )
    fit.add_argument(
        "source",
        metavar="SOURCE",
        help="a data file, a .toml model file, or the name of a bundled data set",
    )
    _add_model(fit)
    _add_reading(fit)
    _add_fitting(fit)
    _add_fitting(
        commands.add_parser(
            "demo", help="fit the light bulbs with an estimated lag", allow_abbrev=False
        )
    )
    _add_prior(
        commands.add_parser(
            "prior", help="show what the priors imply, before any fit", allow_abbrev=False
        )
    )
    add = commands.add_parser(
        "plan", help="plan a test from a model file", allow_abbrev=False
    ).add_argument
    add("source", metavar="MODEL_FILE", help="a .toml file with a [plan] or [demonstration] table")
    add("--n", type=int, help="the number of units, in place of the file's")
    add("--end", type=float, metavar="TIME", help="when the test stops, in place of the file's")
    add(
        "--simulate",
        type=int,
        metavar="N",
        help="check the plan by fitting this many simulated tests",
    )
    add("--seed", type=int, metavar="N", help="the same seed gives the same simulation")
    add("--plot", metavar="FILE", help="draw the plan")
    add("--json", action="store_true", help="print JSON in place of the text")
    add("--quiet", action="store_true", help="show no progress")
    return parser

"""Decide which of the user's columns is each standard one."""

import re
import unicodedata
from collections.abc import Collection, Mapping
from functools import lru_cache

from bayes_crm.data import time_unit
from bayes_crm.errors import DataError, suggest

STANDARD = ("time", "event", "count", "entry", "last_ok", "right_truncation", "cause", "profile")

# For each standard name: the user's column, or True or False where the option allows it.
Choices = Mapping[str, str | bool]

_FAILURE_NAMES = {"failed", "failure", "fail", "isfailed", "dead", "died", "death"}
_NEUTRAL_NAMES = {"status", "state", "outcome", "result"}
_CENSORING = r"(is|was)?(right)?(cens|cnsr|censor|censored|censoring|suspended|suspensions?)"
_SURVIVAL_NAME = re.compile(
    rf"({_CENSORING}|(is|still)?(survived|survivor|alive))(flag|code|status|type|ind|indicator)?"
)
_HINT_OF_SURVIVAL = re.compile(
    r"(?<!li)cens|cnsr|susp|surviv|alive|running|working|intact|pass|^(is)?ok|(not?|un|non)fail"
)
# Patterns for the stems of other programs' names. The first two are ReliaSoft's.
STATE_TIME = r"timeto(state|f(or|/)s)|stateendtime"
STATE = r"(state|condition)?f(or|/)s"
OF_TIME = r"(times?|hours|hrs|cycles|days|ages?|miles|km|data)?"
FAILURE_LIST = rf"fail(s|ed|ures?)?{OF_TIME}|times?tofail(ure)?"
# A lower bound, an upper bound, and whether the pair can mean nothing else.
BOUNDS = (
    ("(time)?left(time|bound)?", "(time)?right(time|bound)?", True),
    ("xl", "xr", True),
    ("(time)?lower(time|bound|limit)?", "(time)?upper(time|bound|limit)?", True),
    ("intervalstart", "intervalend", True),
    ("(time)?start(time)?", "(time)?end(time)?", False),
    ("time1", "time2", False),
)
_FOREIGN_TIME = re.compile("|".join([STATE_TIME, FAILURE_LIST, "x", *(b[1] for b in BOUNDS)]))
# What loggers call their clock, which `time=True` looks for.
_CLOCK = re.compile(
    r"timestamp|date(/|and|&)?time|date|(elapsed|run|test)(time)?|timeelapsed"
    r"|(elapsed|time)?(seconds|secs?|minutes|hours?|hrs|days?)"
)
_CLOCK_DETAILS = re.compile(r",.*|local|(gmt|utc)[+−\d:]*")
AMOUNT = r"(counts?|cnt|qty|quantity|quantities|freqs?|frequency|frequencies|multiplicity)"
_THING = r"(unit|item|part|piece|sample|specimen|device|case|event|fail|failure|death|reject)"
_THINGS = rf"({_THING}s|pcs)"
_COUNTED = rf"({_THING}s?|pcs|failed|dead|obs|state|group|of|in)"
# A name made only of words for a number and for what is counted. The order matters: Unit number
# is a serial, and No failure a flag.
_COUNT = re.compile(
    rf"(total)?({_COUNTED}*{AMOUNT}{_COUNTED}*|(n|nb|num|number){_COUNTED}*|#{_COUNTED}+"
    rf"|(no|nr)of{_COUNTED}+|(no|nr|failed)?{_THINGS}(failed)?)|weights|caseweights?"
)
_OF_TIME = re.compile(
    r"time|life|durat|dauer|zeit|follow|\b(t|tt[ef]|age|start|stop|end|secs?|seconds|mins?|minutes"
    r"|h|hrs?|hours?|days?|weeks?|months?|yrs|years|cycles?|miles|mileage|km)\b"
)
# In the singular, these label a date. An age may be that at the start.
_NOT_A_LIFE = {"hour", "day", "week", "month", "year", "cycle", "age"}
_BRACKET = re.compile(r"[(\[][^()\[\]]*[)\]]\s*$")


@lru_cache(maxsize=4096)
def key(name: str) -> str:
    """Return a name without its case, spaces and joining marks."""
    return re.sub(r"[\s_.?\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold())


@lru_cache(maxsize=4096)
def stem(name: str) -> str:
    """Return the key of a name without a unit or a remark in brackets."""
    return key(_BRACKET.sub("", unicodedata.normalize("NFKC", name)))


@lru_cache(maxsize=4096)
def words(name: str) -> str:
    """Return the words of a name in lower case, with a space between them."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|#", spaced.casefold()))


def names_count(name: str) -> bool:
    """Tell whether a name says a number of units and nothing else, as NumFailures does."""
    return len(name) < 64 and _COUNT.fullmatch(stem(name)) is not None


def hints_at_time(name: str) -> bool:
    """Tell whether any word of a name indicates a time."""
    return _OF_TIME.search(words(name)) is not None


def names_life(name: str) -> bool:
    """Tell whether a name is a length of time by its unit, as Hours and Life (cycles) are."""
    return time_unit.in_name(name) is not None and _NOT_A_LIFE.isdisjoint(words(name).split())


def names_failure(name: str) -> bool:
    """Tell whether the name itself says that 1 or yes is a failure."""
    return key(name) == "event" or key(name) in _FAILURE_NAMES


def names_survival(name: str) -> bool:
    """Tell whether the name is that of a column of censoring flags."""
    return _SURVIVAL_NAME.fullmatch(stem(name)) is not None


def hints_at_survival(name: str) -> bool:
    """Tell whether 1 or yes may mean a survivor in a column of this name."""
    return _HINT_OF_SURVIVAL.search(key(name)) is not None or bool(
        re.search(r"0\s*[=:]\s*(fail|dead|event)", name, re.IGNORECASE)
    )


def may_be_event(name: str) -> bool:
    """Tell whether people use this name for the column that says who failed."""
    return stem(name) in {"event", *_FAILURE_NAMES, *_NEUTRAL_NAMES} or names_survival(name)


def is_time(name: str, choices: Choices) -> bool:
    """Tell whether a cell of a header could name the times."""
    chosen = choices.get("time", choices.get("shipped"))  # a Nevada chart has no times
    if isinstance(chosen, str):
        return key(name) == key(chosen)
    return stem(name) == "time" or (chosen is True and _names_clock(name))


def _names_clock(name: str) -> bool:
    bare = _CLOCK_DETAILS.sub("", stem(name))
    return bare == "time" or _CLOCK.fullmatch(bare) is not None


def is_wanted(name: str, choices: Choices) -> bool:
    """Tell whether a name is a standard one, or is given in an option."""
    wanted = (*STANDARD, *(choice for choice in choices.values() if isinstance(choice, str)))
    return key(name) in map(key, wanted)


def assign(names: Collection[str], choices: Choices, settled: bool = False) -> dict[str, str]:
    """Return the user's column for each standard one that the table has.

    Until the layout is `settled`, a doubt that a known layout may resolve is let pass.
    """
    roles: dict[str, str] = {}
    for role, choice in choices.items():
        if isinstance(choice, str):
            roles[role] = chosen_column(role, choice, names, roles)

    # One column of codes may say both whether and why a unit failed.
    taken = set(roles.values())
    for role in STANDARD:
        if role not in choices:
            free = [n for n in names if key(n) == key(role)]
            free = [n for n in free if n not in taken or _shares(role, n, roles)]
            _take(role, free, roles)

    others = [name for name in names if name not in roles.values()]
    if "time" not in roles:
        _take("time", [name for name in others if stem(name) == "time"], roles)
    if "time" not in roles and choices.get("time") is True:
        _take("time", [name for name in others if is_time(name, choices)], roles)
        if "time" not in roles:
            raise DataError(f"Name the log's column of times with time=. {suggest('time', names)}")
    if "time" not in roles:
        _take("time", _only_life(others), roles)
    # Another program's name for the times is settled once the values have been seen.
    if settled or not any(_FOREIGN_TIME.fullmatch(stem(name)) for name in names):
        _require_time(roles, names)
    if "event" not in roles and not {"event", "failures", "suspensions"} & _in_use(choices):
        found = [name for name in others if may_be_event(name)]
        # "Failed" beside "Censored" may be two lists, or two columns of numbers of units.
        if settled or len(found) == 1:
            _take("event", found, roles)
    return roles


def _only_life(names: list[str]) -> list[str]:
    """Return a name such as Hours, if no other could be that of the times."""
    rivals = [
        name
        for name in names
        if names_life(name)
        or hints_at_time(name)
        or (
            _FOREIGN_TIME.fullmatch(stem(name)) and not re.fullmatch("fail(s|ed|ures?)?", key(name))
        )
    ]
    return rivals if len(rivals) == 1 and names_life(rivals[0]) else []


def _require_time(roles: Mapping[str, str], names: Collection[str]) -> None:
    """Refuse a table in which no column has been found to hold the times."""
    if "time" not in roles:
        raise DataError(
            "The table has no column 'time'. Name the column of times with time=, and any column "
            "of lower bounds with last_ok=. " + suggest("time", names)
        )


def _in_use(choices: Choices) -> set[str]:
    return {role for role, choice in choices.items() if choice is not False}


def covariate_name(name: str, names: Collection[str]) -> str:
    """Return the name under which a column that has no standard role is kept."""
    if key(name) not in map(key, STANDARD):
        return name
    # An option gave this name to another column. A second reading must not take it back.
    name += "_original"
    while name in names:
        name += "_original"
    return name


def _shares(role: str, name: str, roles: dict[str, str]) -> bool:
    return all({role, other} == {"event", "cause"} for other in roles if roles[other] == name)


def chosen_column(role: str, choice: str, names: Collection[str], roles: dict[str, str]) -> str:
    """Return the column that an option names, which no other role may have."""
    found = [choice] if choice in names else [name for name in names if key(name) == key(choice)]
    if not found:
        raise DataError(f"{role}={choice!r} names no column. {suggest(choice, names)}")
    if len(found) > 1:
        raise DataError(f"{role}={choice!r} could be {_either(found)}. Spell it exactly.")
    if not _shares(role, found[0], roles):
        other = next(other for other in roles if roles[other] == found[0])
        raise DataError(f"{other}= and {role}= both name {found[0]!r}. Give each its own column.")
    return found[0]


def _take(role: str, found: list[str], roles: dict[str, str]) -> None:
    if len(found) > 1:
        raise DataError(f"The {role!r} column could be {_either(found)}. Choose one with {role}=.")
    if found:
        roles[role] = found[0]


def _either(names: list[str]) -> str:
    return " or ".join(map(repr, names))

"""Evidence that a temperature in a life-stress law is not in kelvin."""

import ast
import re

from bayes_crm.spec.factors import Factor
from bayes_crm.spec.syntax import quote

COLDEST = 200.0  # K; few life tests are colder
ROOM = 285.0  # K; a test that is never this warm accelerates nothing by heat

_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|[^\W\d_A-Za-z]+|[℃℉]")
_PREFIX = r"(?:t|tj|ta|temp|temperature?|deg|degrees?|grad|o|º)*"
_UNITS = {
    "Celsius": re.compile(rf"{_PREFIX}(?:c|cel[sc]ius|centigrade|℃)|.*celsius.*|摄氏度?"),
    "Fahrenheit": re.compile(rf"{_PREFIX}(?:f|fahrenheit|℉)"),
    "kelvin": re.compile(rf"{_PREFIX}(?:k|kelvins?)"),
}
_HEAT = re.compile(
    r"temp|deg|cel[sc]ius|centigrade|fahrenheit|[°℃℉]|^t[\W_]*[cf]\W*$", re.IGNORECASE
)
_TO_KELVIN = {"Celsius": "{} + 273.15", "Fahrenheit": "({} + 459.67)/1.8"}


def unit_in_name(column: str) -> str | None:
    """Return the unit of temperature that a name such as ``temp_C`` or ``T (°F)`` states."""
    for word in reversed(_WORDS.findall(column)):
        for unit, pattern in _UNITS.items():
            if pattern.fullmatch(word.casefold()):
                return unit
    return None


def is_temperature(column: str) -> bool:
    """Tell whether a column's name indicates a temperature."""
    return column in ("T", "K") or bool(_HEAT.search(column)) or "kelvin" in column.casefold()


def in_kelvin(column: str, highest: float) -> str:
    """Return a temperature as a law takes it, by the unit in its name or else by its size."""
    unit = unit_in_name(column) or ("Celsius" if highest < ROOM else "kelvin")
    return _TO_KELVIN.get(unit, "{}").format(quote(column))


def _is_shifted(node: ast.expr) -> bool:
    """Tell whether an expression holds the offset of absolute zero, in Celsius or Fahrenheit."""
    numbers = [n.value for n in ast.walk(node) if isinstance(n, ast.Constant)]
    return any(isinstance(n, int | float) and round(n) in (255, 273, 459, 460) for n in numbers)


def unit_warnings(factor: Factor) -> list[str]:
    """Warn where a column's name says that a law gets a temperature in the wrong unit."""
    laws = [call.args[0] for name, call in factor.calls if name in ("arrhenius", "eyring")]
    divisors = [
        node.right
        for node in ast.walk(factor.tree)
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div)
    ]
    found = []
    for node in laws + divisors:
        columns = factor.columns_in(node)
        # Outside a law, a name such as C may be anything, so it must indicate a temperature.
        if len(columns) != 1 or not (node in laws or _HEAT.search(columns[0])):
            continue
        unit = unit_in_name(columns[0])
        start = f"In {factor.formula!r}, the name {columns[0]!r}"
        if unit in _TO_KELVIN and not _is_shifted(node):
            found.append(
                f"{start} looks like {unit}, but the law needs kelvin. If so, write "
                f"{_TO_KELVIN[unit].format(quote(columns[0]))} in its place; if not, rename it."
            )
        elif unit == "kelvin" and _is_shifted(node):
            found.append(f"{start} looks like kelvin already. If so, do not convert it again.")
    return found

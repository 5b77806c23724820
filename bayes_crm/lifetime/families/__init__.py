"""Lifetime families, one a file.

To add one, put a module here that defines `FAMILY`; `_family.Family` says what it holds.
"""

from importlib import import_module
from pkgutil import iter_modules

from bayes_crm.lifetime.families._family import Adjustment, Anchor, Family, Links, Values

__all__ = ["FAMILIES", "PARAMETERS", "SHAPES", "Adjustment", "Anchor", "Family", "Links", "Values"]

_MODULES = sorted(module.name for module in iter_modules(__path__) if module.name[0] != "_")
_FOUND: list[Family] = [import_module(f"{__name__}.{name}").FAMILY for name in _MODULES]
FAMILIES = {family.name: family for family in _FOUND}
SHAPES = tuple(sorted({family.shape_name for family in _FOUND if family.shape_name}))
"""The names that the families give their shape parameter."""
PARAMETERS = tuple(dict.fromkeys([*SHAPES, *(name for f in _FOUND for name in f.parameters)]))
"""The name of every parameter of any family, the shapes first."""

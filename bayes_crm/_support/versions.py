"""The versions of the software behind a result."""

import platform
from importlib.metadata import PackageNotFoundError, version

_PACKAGES = (
    "bayes-crm",
    "pymc",
    "pytensor",
    "nutpie",
    "arviz",
    "numba",
    "numpy",
    "scipy",
    "pandas",
    "formulaic",
)


def version_of(package: str) -> str:
    """Return a package's version, without importing it."""
    try:
        return version(package)
    except PackageNotFoundError:
        return "unknown"


def versions() -> dict[str, str]:
    """Return the versions of Python and of the packages that compute."""
    return {name: version_of(name) for name in _PACKAGES} | {"python": platform.python_version()}

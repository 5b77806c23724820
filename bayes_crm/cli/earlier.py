"""The earlier test that flags or a model file name."""

from pathlib import Path
from typing import Any

from bayes_crm.data import datasets
from bayes_crm.data.reader import read
from bayes_crm.errors import ModelError
from bayes_crm.estimation.earlier import is_saved_fit
from bayes_crm.likelihood.earlier.description import EarlierTest, checked_weight
from bayes_crm.likelihood.earlier.pooling import in_the_earlier_test
from bayes_crm.model import load
from bayes_crm.output.model_file import EarlierTable
from bayes_crm.spec.description import check_schedules


def earlier_arguments(table: EarlierTable, reading: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments for `sample`. `reading` has the options for the new data's file."""
    source = table.source
    if source is None:
        if table != EarlierTable():
            raise ModelError(
                'No earlier test is named. Add --earlier FILE, or file = "…" in [earlier].'
            )
        return {}
    weight = None if table.weight is None else checked_weight(table.weight)
    earlier: object
    if isinstance(source, Path) and is_saved_fit(source):
        if table.steps is not None or table.read:
            raise ModelError(
                f"{source} is a saved fit, which has its own data and schedule. In [earlier], "
                "keep only file and weight."
            )
        return {"earlier": load(source), "earlier_weight": weight}
    with in_the_earlier_test():
        if isinstance(source, str):
            earlier = frame = read(datasets.load(source), **table.read)
        else:
            earlier = frame = read(source, **(table.read or reading))
        if table.steps is not None:
            schedules = check_schedules(table.steps)
            earlier = EarlierTest(frame, schedules.get("", schedules))
    return {"earlier": earlier, "earlier_weight": weight}

"""Turn a file or a frame into a checked table with the standard columns."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_crm.errors import DataError


def read(source: Any, *, event: str | bool | None = None, **names: Any) -> pd.DataFrame:
    """Read a clean CSV file or frame."""
    frame = pd.DataFrame(source) if isinstance(source, pd.DataFrame | dict) else pd.read_csv(source)
    frame = frame.rename(columns={v: k for k, v in {**names, "event": event}.items() if v})
    frame = frame.reset_index(drop=True)
    if event is True:
        frame["event"] = 1
    if "time" not in frame or "event" not in frame:
        raise DataError("The table needs the columns 'time' and 'event'.")
    types = {"time": float, "event": np.int64, "count": np.int64, "entry": float, "last_ok": float}
    frame = frame.astype({name: kind for name, kind in types.items() if name in frame})
    for name in ("cause", "profile"):
        if name in frame:
            frame[name] = frame[name].map(lambda x: str(x).removesuffix(".0"), na_action="ignore")
    return frame

"""A frame of several fits' bounds that says, when it is shown, what kind each fit's are."""

from contextlib import AbstractContextManager, nullcontext

import pandas as pd

from bayes_crm.output.noted_frame import NotedFrame


class EstimateFrame(NotedFrame):
    """A DataFrame that shows ``attrs["intervals"]`` and ``attrs["medians"]`` below itself."""

    def _notes(self) -> list[str]:
        shown = self.columns.get_level_values(0)
        kinds = self.attrs.get("intervals", {})
        return [f"{name}: {kinds[name]}{self._medians(name)}" for name in kinds if name in shown]

    def _medians(self, fit: str) -> str:
        names = [name for name in self.attrs.get("medians", {}).get(fit, ()) if name in self.index]
        return f"; the estimate is the mean, but the median for {', '.join(names)}" if names else ""

    def _digits(self) -> AbstractContextManager[object]:
        """Show significant digits where pandas's six decimals would leave fewer than four."""
        sizes = self.select_dtypes("number").abs()
        has_small = ((sizes > 0) & (sizes < 1e-3)).any(axis=None)
        if has_small and pd.get_option("display.float_format") is None:
            return pd.option_context("display.float_format", "{:.4g}".format)
        return nullcontext()

    def __repr__(self) -> str:
        with self._digits():
            return super().__repr__()

    def _repr_html_(self) -> str | None:
        with self._digits():
            return super()._repr_html_()

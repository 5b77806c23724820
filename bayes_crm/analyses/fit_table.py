"""A table of fits, ready for a paper."""

import textwrap

import pandas as pd

from bayes_crm._support.console import printable
from bayes_crm._support.parallel import check_count
from bayes_crm.errors import ModelError
from bayes_crm.fits.classical import ClassicalFit
from bayes_crm.fits.fit import Fit
from bayes_crm.output import fit_rows, latex
from bayes_crm.output.typeset import Table


class FitTable:
    """What `fit_table` returns. It prints as text, and a notebook shows it as HTML."""

    def __init__(self, numbers: pd.DataFrame, table: Table) -> None:
        self._numbers = numbers
        self._table = table

    def __repr__(self) -> str:
        lines, notes = self._table.plain()
        return printable("\n".join([*lines, "", *(textwrap.fill(note, 88) for note in notes)]))

    def _repr_html_(self) -> str:
        return self.to_html()

    def to_latex(self, caption: str | None = None, label: str | None = None) -> str:
        """Return a ``tabular`` and its notes. It needs no LaTeX package.

        A table that is too wide for a page is split into panels, one below the other.

        Parameters
        ----------
        caption : str, optional
            Plain text. With it, the result is a floating ``table``.
        label : str, optional
            The key by which the paper refers to that table.

        Examples
        --------
        >>> latex = crm.fit_table(Weibull=mle).to_latex("Light bulbs", label="tab:bulbs")
        """
        if caption is None:
            if label is not None:
                raise ModelError("LaTeX numbers a table by its caption, so label= needs caption=.")
            return self._table.latex()
        lines = [r"\begin{table}", r"\centering", rf"\caption{{{latex.escape(caption)}}}"]
        if label is not None:
            lines.append(rf"\label{{{label}}}")
        return "\n".join([*lines, self._table.latex() + r"\end{table}", ""])

    def to_markdown(self) -> str:
        """Return the table and its notes in Markdown.

        Examples
        --------
        >>> markdown = crm.fit_table(Weibull=mle).to_markdown()
        """
        return self._table.markdown()

    def to_html(self) -> str:
        """Return the table and its notes in HTML, which a word processor can open.

        Examples
        --------
        >>> page = crm.fit_table(Weibull=mle).to_html()
        """
        return self._table.html()

    def to_frame(self) -> pd.DataFrame:
        """Return the numbers as the fits have them, with no rounding and no notes.

        Returns
        -------
        pandas.DataFrame
            A row for each fit. The parameters are under ``estimate`` and ``se``, and ``loglik``,
            ``aic``, ``ks`` and any ``p_value`` are under ``fit``.

        Examples
        --------
        >>> crm.fit_table(Weibull=law).to_frame()["fit"][["loglik", "aic"]].round(1)
                 loglik    aic
        Weibull  -289.6  585.2
        """
        return self._numbers.copy()


def fit_table(
    *, digits: int = 3, bootstrap: int | None = 0, seed: int | None = None, **fits: Fit
) -> FitTable:
    """Return a table with a row for each fit: estimates, standard errors and measures of fit.

    A posterior has means and SDs. Only maximum likelihood has an AIC. Footnotes mark an estimate
    at a boundary, and a fit that has warnings.

    Parameters
    ----------
    digits : int
        The significant digits of an estimate. One with a small standard error gets more.
    bootstrap : int or None
        The number of simulated tests for the p-value of each classical fit's Kolmogorov-Smirnov
        distance, or None for the sequential bootstrap of ``ks_test``. With 0 there is no p-value.
    seed : int, optional
        For the bootstrap.
    **fits
        The fits, each under the name of its row. For a name with spaces, pass
        ``**{"No cure": fit}``.

    Returns
    -------
    FitTable
        With ``to_latex()``, ``to_markdown()``, ``to_html()`` and ``to_frame()``.

    Examples
    --------
    >>> crm.fit_table(Weibull=crm.Model().mle(data), Lognormal=crm.Model("lognormal").mle(data))
    Model       shape       rate    sigma  scale  Log-likelihood     AIC     KS
    Weibull      1.60   0.000607                         -290.92  585.84  0.090
               (0.19)  (0.00055)
    Lognormal                       0.823   73.8         -291.60  587.21  0.127
                                  (0.083)  (7.8)
    <BLANKLINE>
    Maximum likelihood estimates, with standard errors in brackets. KS is the Kolmogorov-
    Smirnov distance. Times are in hours. The meaning of a parameter depends on the family.
    """
    if any(isinstance(option, Fit) for option in (digits, bootstrap, seed)):
        raise ModelError("digits, bootstrap and seed are options. Give the fit another name.")
    if not fits:
        raise ModelError("Give fits by name: fit_table(Weibull=model.mle(data), Bayes=…).")
    for name, fit in fits.items():
        if not isinstance(fit, Fit):
            raise ModelError(
                f"{name} is not a fit. Pass the result of model.mle, model.least_squares or "
                "model.sample; for an average, pass **average.members."
            )
    digits = check_count("digits", digits, 1)
    has_p_values = bootstrap is None or check_count("bootstrap", bootstrap, 0) > 0
    if has_p_values and not any(isinstance(fit, ClassicalFit) for fit in fits.values()):
        raise ModelError("A posterior has no bootstrap p-value. Use its predictive_check().")
    rows = {}
    for name, fit in fits.items():
        rows[name] = fit_rows.Row(fit._record)
        if has_p_values and isinstance(fit, ClassicalFit):
            rows[name] = fit_rows.Row(fit._record, fit.ks_test(bootstrap, seed=seed))
    numbers = fit_rows.numbers(rows)
    return FitTable(numbers, fit_rows.typeset(rows, numbers, digits))

"""`Evaluation`, which `evaluate` returns."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

from signwise.report.formats import LONG_TABLES, LongTableFormat
from signwise.report.headlines import headlines
from signwise.report.tables.derived import Tables
from signwise.runtime.messages import called_from, flag, require_choice


class Evaluation(Tables):
    """The result of `evaluate`: the calls, the checks, and the tables that are derived from them.

    It holds everything that the command writes. The tables of conditions, of all pairs and of
    targets are computed on first use. docs/formats.md explains the columns.

    Attributes:
        summary: The contents of summary.json, as a dict. `summary["answer"]` is the result in one
            sentence.
        discoveries: The first estimator's calls as a DataFrame, the most confident first.
        sets: Every estimator's calls, by name. "raw" is the mean of the training replicates.
        condition_table: conditions.tsv as a DataFrame, with a row for each condition.
        scored_conditions: The same, without the conditions that `zscore` left out.
        conditions: `scored_conditions` for a cross-fit, which tests each condition for an effect.
            None for a fit with `holdout`, which does not.
        results: results.h5ad as AnnData, with every pair of a condition and a gene, called or not.
        on_target: on_target.tsv as a DataFrame, or None without `target_genes`.
        gene_sets: gene_sets.tsv as a DataFrame, or None without `gene_sets`.
        by_gene: by_gene.tsv as a DataFrame if the features are guides, and otherwise None.
        on_off: on_off.tsv as a DataFrame, or None if no gene is missing from one side.
        doses: For trends, `doses.benchmark_doses` and `doses.points_of_departure` are those tables.
            Otherwise it is None.
        curves: curves.tsv as a DataFrame, with each estimator's CSEP curve.
        agreement: A DataFrame of how alike each two replicates are.
        subsets: The `counts`, `curves` and `discoveries` for each label of `by`, or None.
        warnings: The warnings of `zscore`, `fit` and the checks, as sentences.

    Example:
        >>> import signwise
        >>> screen = signwise.simulate(drugs=8, genes=40, effect=0.5)
        >>> scores = signwise.zscore(
        ...     screen, treatment=["drug", "dose"], control="DMSO", replicate="replicate"
        ... )
        >>> result = signwise.evaluate(scores, signwise.fit(scores, model="raw"))
        >>> len(result.discoveries) == result.summary["calls"]
        True
        >>> len(result.condition_table)
        16
    """

    def __repr__(self) -> str:
        return f"<Evaluation: {self.summary['answer']}>"

    @property
    def conditions(self) -> pd.DataFrame | None:
        """`scored_conditions` for a cross-fit, whose conditions were tested; otherwise None."""
        return None if self.activity is None else self.scored_conditions

    def to_anndata(self) -> AnnData:
        """Lay out the first estimator's calls as a matrix.

        Returns:
            An AnnData of conditions x genes, with any shams. `X` is 1 for a gene that is called up,
            -1 for one that is called down, and otherwise 0.

        Example:
            >>> import signwise
            >>> screen = signwise.simulate(drugs=8, genes=40, effect=0.5)
            >>> scores = signwise.zscore(
            ...     screen, treatment=["drug", "dose"], control="DMSO", replicate="replicate"
            ... )
            >>> result = signwise.evaluate(scores, signwise.fit(scores, model="raw"))
            >>> result.to_anndata().shape
            (16, 40)
        """
        signs = np.zeros((len(self.scores.conditions), len(self.scores.var)), np.int8)
        signs[self.called_pairs] = np.sign(self.discoveries["estimate"])
        return AnnData(signs, obs=self.scores.conditions.copy(), var=self.scores.var.copy())

    def headlines(self) -> list[str]:
        """Sum up the result as the command does on the terminal.

        Returns:
            Lines of text: the answer, what it promises or why it is empty, and a table of every
            estimator's calls.

        Example:
            >>> import signwise
            >>> screen = signwise.simulate(drugs=8, genes=40, effect=0.5)
            >>> scores = signwise.zscore(
            ...     screen, treatment=["drug", "dose"], control="DMSO", replicate="replicate"
            ... )
            >>> result = signwise.evaluate(scores, signwise.fit(scores, model="raw"))
            >>> result.headlines()[0] == result.summary["answer"]
            True
        """
        return headlines(self)

    @called_from("python")
    def write(
        self,
        folder: str | os.PathLike[str],
        *,
        command: str | None = None,
        all_pairs: bool = False,
        all_pairs_format: LongTableFormat | None = None,
        slim: bool = False,
    ) -> None:
        """Write the tables, plots and report. No file appears until all of them are complete.

        Args:
            folder: Where to write. It is made if it does not exist, and the files of an earlier
                evaluation in it are replaced.
            command: The command line to record in the report and the methods. By default only the
                commands that made the inputs are recorded.
            all_pairs: Whether also to write `results` as a table with a row for each pair. By
                default that table, which can be large, is left out.
            all_pairs_format: "parquet", or "tsv" for gzipped text. Giving it implies `all_pairs`.
                The default is "parquet".
            slim: Whether to leave the intervals, the standard errors, t and the single replicates
                out of results.h5ad, which then is under half as large. By default it has them.

        Returns:
            None. summary.json lists the files that were written.

        Raises:
            InputError: If the format is unknown, or an output would replace one of the inputs.
            OSError: If a file cannot be written. No output is then changed.

        Example:
            >>> import signwise
            >>> screen = signwise.simulate(drugs=8, genes=40, effect=0.5)
            >>> scores = signwise.zscore(
            ...     screen, treatment=["drug", "dose"], control="DMSO", replicate="replicate"
            ... )
            >>> result = signwise.evaluate(scores, signwise.fit(scores, model="raw"))
            >>> result.write("out")
            >>> import os
            >>> "report.html" in os.listdir("out")
            True
        """
        # Only writing needs matplotlib, Jinja and openpyxl, which are slow to import.
        from signwise.report.folder import write_folder

        long_table = all_pairs_format or ("parquet" if all_pairs else None)
        if long_table:
            require_choice(flag("all_pairs_format"), long_table, list(LONG_TABLES))
        with self.workspace.working():
            write_folder(self, Path(folder), command, long_table, slim=slim)

"""A record together with the tables that are derived from it, each computed on first use."""

from functools import cached_property

import pandas as pd
from anndata import AnnData

from signwise.calling.record import Record
from signwise.io.stored.tables import StoredTable
from signwise.report.tables.conditions import describe_conditions, with_unscored
from signwise.report.tables.naming import Naming
from signwise.report.tables.on_target import on_target_table
from signwise.report.tables.pairs import annotated_pairs
from signwise.report.tables.status import pair_status, signed_statistic
from signwise.runtime.blocks.lazy import Large


class Tables(Record):
    """What the folder, the workbook, the report and the plots read."""

    naming: Naming | None = None

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.naming:
            self.naming.add_to(table := table.copy(deep=False))
        return table

    @cached_property
    def _described(self) -> pd.DataFrame:
        return describe_conditions(self, self.status, self.statistic)

    @cached_property
    def status(self) -> Large:
        """Conditions x genes, shams included: each pair's `Status`."""
        with self.workspace.working():
            return pair_status(self)

    @cached_property
    def statistic(self) -> Large:
        """Conditions x genes, shams included: each pair's priority, with its estimate's sign."""
        with self.workspace.working():
            return signed_statistic(self.fits[0], self.status)

    @cached_property
    def scored_conditions(self) -> pd.DataFrame:
        """The rows of `condition_table` for the conditions of the scores, in their order."""
        return self._named(self._described)

    @cached_property
    def condition_table(self) -> pd.DataFrame:
        """conditions.tsv. Only a cross-fit's has `active`, `p_value` and `q_value`."""
        return self._named(with_unscored(self._described, self.scores))

    @cached_property
    def on_target(self) -> pd.DataFrame | None:
        """on_target.tsv, if `target_genes` was given."""
        if self.targets is None:
            return None
        return self._named(on_target_table(self, self.targets, self.status, self.statistic))

    @cached_property
    def pairs(self) -> StoredTable:
        """results.h5ad: every pair of a real condition and a gene, called or not."""
        with self.workspace.working():
            return annotated_pairs(
                self, self.scored_conditions, self.status, self.statistic, self.naming
            )

    @cached_property
    def results(self) -> AnnData:
        """The same as AnnData, in memory."""
        with self.workspace.working():
            return self.pairs.to_anndata(self.workspace.machine.memory)

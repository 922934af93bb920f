"""The tables of one run as the stages build them, with the parameters and findings that they share."""

from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa

from pipeline.provenance.arrays import NONE, Keys, first_of, nothing, scatter, take
from pipeline.provenance.graph import Graph
from pipeline.provenance.table import Adoptions, Table
from pipeline.study.load import Study

Severity = Literal["info", "warning"]


class Model:
    """In a table's frame, a column `_x` holds row numbers of the table x, whose columns formulas can then name."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.graph = Graph()
        self.tables: dict[str, Table] = {}
        #: Where each input stands in the study's files.
        self.cells: list[pa.Table] = []
        self.adoptions: dict[str, dict[str, Adoptions]] = {}
        self.parameters_used: set[str] = set()
        #: The stages begun so far, each with the tables that it made.
        self.stages: dict[str, list[str]] = {}
        self._stage = ""
        self._findings: dict[str, list[pd.DataFrame]] = {}

    def __getitem__(self, name: str) -> Table:
        return self.tables[name]

    def begin(self, stage: str) -> None:
        self._stage, self.stages[stage], self._findings[stage] = stage, [], []

    def table(self, name: str, meaning: str, frame: pd.DataFrame, keys: list[str]) -> Table:
        table = self.tables[name] = Table(self.graph, name, meaning, frame, keys)
        self.stages[self._stage].append(name)
        for column in table.frame:
            if column.startswith("_"):
                table.joined[column[1:]] = (self[column[1:]], table.frame[column].to_numpy())
        sites = table.frame["_sites"].to_numpy() if "_sites" in frame else nothing(len(table))
        table.fallback = partial(self._parameter, sites)
        table.adoptions = self.adoptions.get(name, {})
        return table

    def rows(self, name: str) -> pd.DataFrame:
        """A table's keys and joins, to be merged into the frame of a table that reads it."""
        table = self[name]
        frame = table.frame[[*table.keys, *(f"_{other}" for other in table.joined)]]
        return frame.assign(**{f"_{name}": np.arange(len(table), dtype=np.int32)})

    def shared(self, name: str, meaning: str, parameters: list[str], per: pd.DataFrame | None = None) -> Table:
        """A table for the whole study, with further rows for each site that has its own of these parameters."""
        given = self["parameters"].frame
        own = np.unique([NONE, *given["_sites"][given["name"].isin(parameters)]])
        frame = pd.DataFrame({"site_id": np.append(self.study["sites"]["site_id"].array, "")[own], "_sites": own})
        frame = frame if per is None else frame.merge(per, "cross")
        return self.table(name, meaning, frame, [column for column in frame if column != "_sites"])

    def shared_rows(self, name: str, frame: pd.DataFrame) -> Keys:
        """The row of a shared table that applies to each row of `frame`."""
        rows = self.rows(name).drop(columns="site_id")
        wanted = frame[list(rows.columns[:-1])]
        wanted = wanted.assign(_sites=wanted["_sites"].where(wanted["_sites"].isin(rows["_sites"]), NONE))
        return wanted.merge(rows, "left")[f"_{name}"].to_numpy()

    def _parameter(self, sites: Keys, name: str) -> Keys:
        if name not in self.study.catalogue.index:
            raise KeyError(f"{name} is neither a column nor a parameter")
        self.parameters_used.add(name)
        given = self["parameters"].where("name", name)
        owners, keys = (self["parameters"].frame["_sites"].to_numpy()[given], self["parameters"]["value"][given])
        general = np.append(keys[owners == NONE], NONE)[0]
        own = scatter(len(self["sites"]), owners[owners != NONE], keys[owners != NONE])
        return first_of(take(own, sites), np.full(len(sites), general, np.int32))

    def note(self, severity: Severity, message: Any, table: Table | None = None, where: Any = True) -> None:
        """A finding for the study, or for each site that has such rows of `table`.

        `message` is one text, or one for each finding or for each such row.
        """
        if table is None:
            found = {"site_id": "", "message": np.atleast_1d(message)}
        else:
            found = {"site_id": table.frame["site_id"].array[np.broadcast_to(where, len(table))], "message": message}
        if len(found["message" if table is None else "site_id"]):
            frame = pd.DataFrame({"severity": severity, **found, "stage": self._stage})
            self._findings[self._stage].append(frame.drop_duplicates().astype("str"))

    def findings(self, *stages: str) -> pd.DataFrame:
        """The findings of some stages or of all, warnings first."""
        none = pd.DataFrame(columns=["severity", "site_id", "message", "stage"], dtype="str")
        found = pd.concat(
            [none, *(frame for stage in stages or sorted(self.stages) for frame in self._findings[stage])]
        )
        return found.sort_values("severity", ascending=False, kind="stable", ignore_index=True)


def choices(name: str, texts: Any) -> pd.DataFrame:
    """A frame of one key column, to be crossed with another."""
    return pd.DataFrame({name: pd.Categorical(texts)})

"""The files of earlier loads that bear on this one, and what has become of each."""

from collections.abc import Collection
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...common import DataError, listing
from ...lake.buckets import Engine, Output, Rows
from ...lake.tables import DEVICE_DAYS, SAMPLE_INDEX
from ..job import Job
from .catalogue import COUNTING, REMOVED, REPLACED, RETRACTED, SCHEMA, STALE, Catalogue, among, with_values
from .deliveries import Offer
from .route import Past
from .tasks import Input
from .terms import CORRECTED, MISSING, PRESENT, REREAD, STATUS, WITHDRAWN, Terms


class Neighbours:
    """`withdrawn`, `reread` and `files` are rows of the catalogue. `days` is None for all days."""

    def __init__(self, job: Job, offer: Offer, retracted: Collection[int], is_first: bool) -> None:
        self._job, self._offer, self._retracted, self._is_first = job, offer, retracted, is_first
        self._catalogue = Catalogue(job.warehouse)
        gone: list[int] = []
        if job.settings.loading.mirror and not is_first:
            rows = self._catalogue.select(COUNTING, ["file", "key"])
            gone = rows.filter(~offer.has(rows))["file"].to_pylist()
        self.withdrawn = self._catalogue.numbered([*retracted, *gone])
        self.reread = self.files = SCHEMA.empty_table()
        self.days: set[int] | None = None
        self._status = np.empty(0, np.int8)

    def look(self, days: set[int] | None, new: list[Input]) -> None:
        self.days = days
        if self._is_first:
            return
        files = self.files = (
            self._catalogue.select(COUNTING) if days is None else self._catalogue.holding(days)
        )
        names = pa.array({item.file.path for item in new}, pa.string())
        has_successor = np.asarray(pc.is_in(files["path"], names)) | bool(self._offer.versions)
        tests = [
            among(files["file"], self.withdrawn["file"].to_numpy()),
            among(files["file"], self.reread["file"].to_numpy()),
            self._offer.has(files),
            has_successor,
        ]
        self._status = np.select(tests, [WITHDRAWN, REREAD, PRESENT, CORRECTED], MISSING)

    def past(self, engine: Engine, terms: Terms, stored_days: set[int], spans: Rows | None) -> Past:
        statuses = pa.table({"file": self.files["file"], STATUS.name: pa.array(self._status, STATUS.type)})
        index = engine.read(SAMPLE_INDEX, self.days, among=statuses) if len(statuses) else None
        return Past(terms, self.days, stored_days, index, self._inputs, spans)

    def _inputs(self, numbers: Collection[int]) -> list[Input]:
        rows = self.files.filter(among(self.files["file"], numbers) & (self._status == PRESENT)).sort_by(
            "path"
        )
        found = zip(
            rows["file"].to_pylist(), self._offer.as_listed(rows), rows["loaded"].to_pylist(), strict=True
        )
        return [Input(number, file, date.fromisoformat(loaded)) for number, file, loaded in found]

    def check_cap(self, lost_km: float, stored_km: float) -> None:
        """Moved and compacted files lose no distance, so it is distance that counts here, and not files."""
        gone = self.withdrawn.filter(~among(self.withdrawn["file"], self._retracted))
        most = self._job.settings.loading.max_removed_share
        if len(gone) and most < 1 and lost_km > most * stored_km:
            raise DataError(
                f"{len(gone):,} of the files loaded before are gone or changed "
                f"({listing(gone['path'].to_pylist()[:4], 3)}). Mirroring that would take {lost_km:,.0f} of "
                f"{stored_km:,.0f} km out of {DEVICE_DAYS}, so nothing was changed. Check that the source is "
                f"mounted and whole. If it is, raise loading.max_removed_share (now {most:g}) for one load."
            )

    def changed_entries(self, output: Output, load: int) -> pa.Table:
        """The catalogue's rows as this load changes them."""
        withdrawn = with_values(self.withdrawn, _all(self.withdrawn), state=REMOVED, ended=load)
        withdrawn = with_values(withdrawn, among(withdrawn["file"], self._retracted), state=RETRACTED)
        reread = with_values(self.reread, _all(self.reread), state=REPLACED, ended=load)
        gone = self.files.filter(np.isin(self._status, [MISSING, CORRECTED]))
        # A file that was wanted and away is read again if it comes back, and so makes its days whole.
        is_wanted = among(gone["file"], output.union("wanted"))
        is_covered = is_wanted & ~among(gone["file"], output.union("needed")) & self._lie_within(gone)
        gone = with_values(with_values(gone, _all(gone), state=STALE), is_covered, state=REPLACED, ended=load)
        return pa.concat_tables([withdrawn, reread, gone.filter(is_wanted | (self.days is None))])

    def _lie_within(self, files: pa.Table) -> np.ndarray:
        """Whether all days of each file were looked at."""
        within, days = _all(files), files["days"].combine_chunks()
        if self.days is not None:
            outside = ~np.isin(pc.list_flatten(days).to_numpy(), list(self.days))
            within[pc.list_parent_indices(days).to_numpy()[outside]] = False
        return within


def _all(rows: pa.Table) -> np.ndarray:
    return np.ones(len(rows), bool)

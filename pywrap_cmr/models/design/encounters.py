"""Capture histories as a model reads them: coded as its events, pooled, and bounded by release and removal."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from pywrap_cmr.arrays import Bools, Ints, distinct
from pywrap_cmr.data import CaptureData
from pywrap_cmr.limits import require_memory
from pywrap_cmr.models.stages.structure import Structure


def closed_spans(data: CaptureData, structure: Structure) -> tuple[Ints, Ints]:
    """For each occasion, the first and the last of those within which an animal counts as seen or never seen.

    They are the occasion's session in a robust design, and otherwise the whole study.
    """
    span = np.append(0, np.cumsum(data.intervals > 0)) if structure.by_session else np.zeros(len(data.times), int)
    return np.searchsorted(span, span), np.searchsorted(span, span, "right") - 1


@dataclass(frozen=True)
class Encounters:
    """Rows of like animals. Live-dead data get one more occasion, which ends the last interval.

    `codes`: (row, occasion), in the structure's numbering. The rest are (row,): the data `record` that holds the row's
    covariates; the occasion it was `marked`; the occasion at which it `starts` in `state`, and the last at which it is
    followed (`stops`); and a number for each `animal`, where rows are single animals. A row with a count of 0 is the
    history of an animal that is never seen, which a `Census` adds.
    """

    codes: Ints
    record: Ints
    counts: Ints
    marked: Ints
    starts: Ints
    stops: Ints
    state: Ints
    animal: Ints

    @classmethod
    def of(cls, data: CaptureData, structure: Structure, records: Ints, counts: Ints, state: Ints) -> "Encounters":
        """Follow each record from its first capture until the study ends, or it is lost or found dead."""
        codes = data.codes[records]
        codes = np.where(codes < 0, np.int16(structure.unsearched), codes)
        marked = data.first[records]
        stops = np.where(data.lost[records], data.last[records], len(data.times) - 1)
        if data.dead is not None:
            codes = np.pad(codes, ((0, 0), (0, 1)), constant_values=structure.unsearched)
            if structure.has_resightings and data.resighted is not None:
                row, interval = np.nonzero(data.resighted[records])
                codes[row, interval + 1] = structure.with_resighting[codes[row, interval + 1]]
            row, interval = np.nonzero(data.dead[records])
            codes[row, interval + 1], stops[row] = len(structure.events) - 1, interval + 1
        starts = marked - 1 if structure.has_initial else marked.copy()
        if structure.inclusion is not None:
            starts = closed_spans(data, structure)[0][marked] - 1
        return cls(codes, records, counts, marked, starts, stops, state, np.arange(len(records)))

    def take(self, rows: Ints | Bools) -> "Encounters":
        return Encounters(*(getattr(self, field.name)[rows] for field in fields(self)))

    def followed_by(self, more: "Encounters") -> "Encounters":
        return Encounters(*(np.concatenate([getattr(self, f.name), getattr(more, f.name)]) for f in fields(self)))

    def singly(self) -> "Encounters":
        """A row for each animal."""
        require_memory(float(self.counts.sum()) * (2 * self.codes.shape[1] + 60), "a row for each animal", "Use fewer.")
        row = np.repeat(np.arange(len(self.counts)), self.counts)
        copy = np.arange(len(row)) - (np.cumsum(self.counts) - self.counts)[row]
        return replace(self.take(row), counts=np.ones_like(row), animal=distinct([self.animal[row], copy], len(row))[0])

    def releases(self, structure: Structure) -> int:
        """Live encounters after which the animal was followed: MARK's effective sample size."""
        occasion = np.arange(self.codes.shape[1])
        followed = (occasion >= self.starts[:, None]) & (occasion < self.stops[:, None])
        return int((structure.is_capture[self.codes] & followed).sum(axis=1) @ self.counts)


class Steps(NamedTuple):
    """Rows at points in time: each step is one row's interval that ends at the occasion `arrival`."""

    encounters: Encounters
    row: Ints
    arrival: Ints

    @classmethod
    def of(cls, encounters: Encounters) -> "Steps":
        """Every interval over which a row is followed, row by row."""
        lengths = encounters.stops - encounters.starts
        require_memory(250.0 * lengths.sum(), f"following {len(lengths):,} distinct records", "Use fewer covariates.")
        row = np.repeat(np.arange(len(lengths)), lengths)
        return cls(encounters, row, np.arange(len(row)) + (encounters.stops + 1 - np.cumsum(lengths))[row])

    def take(self, steps: Ints | slice) -> "Steps":
        return Steps(self.encounters, self.row[steps], self.arrival[steps])

    @property
    def is_unseen(self) -> Bools:
        """Whether each step is that of an animal that is never seen."""
        return np.asarray(self.encounters.counts[self.row] == 0)

    @property
    def opens_row(self) -> Bools:
        return np.asarray(self.arrival == self.encounters.starts[self.row] + 1)

    def codes(self, before: int = 0) -> Ints:
        """The code left at the arrival, or so many occasions before it; 0 before the study."""
        occasion = self.arrival - before
        return np.where(occasion >= 0, self.encounters.codes[self.row, occasion], 0)

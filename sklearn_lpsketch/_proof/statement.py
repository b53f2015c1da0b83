"""What a proof is about: the caller's rows and objective."""

from .._objective.objective import Objective
from .._objective.terms import stacked
from .._rows.overview import Overview
from .._rows.views import as_sparse


class Statement:
    """Everything that the proof knows of the problem comes from here.

    One that `is_restricted` is about any coordinates that it is offered, whether or not
    they span every direction. That serves a search, and never the caller.
    """

    def __init__(
        self, data: Overview, objective: Objective, is_restricted: bool = False
    ) -> None:
        self._data, self.objective, self.is_restricted = data, objective, is_restricted
        self.term = stacked(objective.terms(data.rows.storage.shape[1]))

    @property
    def data(self) -> Overview:
        """The standardised rows."""
        return self._data

    def store_sparsely(self) -> None:
        """Read the same values in CSR form from now on."""
        self._data = as_sparse(self._data)

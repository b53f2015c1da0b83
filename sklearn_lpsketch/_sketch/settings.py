"""How rows are sketched and sampled."""

from dataclasses import dataclass

from .._objective.terms import Term
from .._rows import random
from . import sizes


@dataclass(frozen=True)
class Sampling:
    """How rows are sampled."""

    p: float
    conditioning: str
    n_rounds: int
    seed: int
    is_truncated: bool = (
        False  # whether to depart from the paper's Π by `embed_truncated`
    )
    n_projections: int = sizes.PROJECTIONS

    def seed_for(self, purpose: str) -> int:
        return random.child_seed(self.seed, purpose)


@dataclass(frozen=True)
class Penalised:
    """What the choice of coordinates must know of penalties and constraints."""

    term: Term | None = None
    needs_rank: bool = True
    is_binding: bool = False  # whether to expect the inequalities to be active


UNPENALISED = Penalised()

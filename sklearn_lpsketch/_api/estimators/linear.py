"""What the ℓp and quantile regressors share."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..._fit.linear_models import fit_linear_models
from ..._fit.model import Model
from ..._fit.streaming import Reservoir, absorb, fit_reservoir
from ..._objective.loss import Loss
from ..._objective.objective import Objective
from ..._refine.plan import Plan
from ..._rows import limits
from ..._rows.matrix import Array
from ..._rows.rows import in_any_order, open_rows
from .. import arguments
from ..inputs.read import Inputs, check_features, read_inputs
from ..progress import CallbackSupportMixin, progress, with_callbacks
from ..stored import PublicEstimator
from ..terms import is_constrained, with_terms
from .prediction import LinearPredictor, predict_rows
from .scoring import LazyScoreMixin
from .unproved import explain_unproved


class _ExactFitError(ValueError, AttributeError):
    """Also an AttributeError, so that ``hasattr`` says that the method is absent."""


class _UnlessExact:
    """A method that an estimator with ``eps=0`` does not have."""

    def __init__(self, method: Callable[..., Any]) -> None:
        self._method = method

    def __get__(self, estimator: Any, owner: type) -> Callable[..., Any]:
        if estimator is not None and np.array_equal(estimator.eps, 0):
            raise _ExactFitError(
                "partial_fit keeps only a sample of the rows, so it needs eps > 0. For "
                "eps=0 on data beyond memory, call fit on a memory map or on Dask input."
            )
        return self._method.__get__(estimator, owner)


class SketchedLinearModel(CallbackSupportMixin, LazyScoreMixin, PublicEstimator, ABC):
    """Arguments, fitted attributes and methods that do not depend on the loss."""

    eps: float
    alpha: Any
    positive: bool
    bounds: Any
    constraints: Any
    penalty_matrix: Any
    warm_start: bool
    fit_intercept: bool
    certify: bool
    sample_size: int | str
    conditioning: str
    n_rounds: int
    max_iter: int
    n_jobs: int | None
    verbose: int
    random_state: Any
    # How many times the estimator's own loss the solvers' loss is.
    _loss_factor = 1.0

    @abstractmethod
    def _losses(self) -> tuple[Loss, ...]:
        """Check the loss's own argument, and return a loss for each output."""

    def _has_several_losses(self) -> bool:
        return False

    def _l1_ratio(self) -> float:
        return 1.0

    def _objective_unit(self, model: Model) -> float:
        return 1.0

    @with_callbacks
    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model and, unless ``certify=False``, prove it within `eps`.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Training rows, of shape (n_samples, n_features). A memory map is read in
            blocks.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights. An integer weight acts as repetition.

        Returns
        -------
        self : object
            The fitted estimator. After an error it is left as it was.
        """
        plan = self._plan()
        with (
            arguments.unchanged_on_failure(self),
            progress(self, "fit", X, y, sample_weight) as observer,
        ):
            inputs, plan = self._read(
                X, y, sample_weight, plan, reset=True, embeds_y=not plan.certify
            )
            if (start := self._start(inputs, plan)) is not None:
                plan = replace(plan, start=start)
            with open_rows(inputs.storage, self.n_jobs, observer) as rows:
                model = in_any_order(rows, partial(fit_linear_models, plan=plan))
            self._warn_of_gap(model, plan, observer.should_stop)
            self._store(model, inputs)
            self._stream: dict[str, Any] | None = None
        return self

    @_UnlessExact
    @with_callbacks
    def partial_fit(
        self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Add a chunk of rows to a weighted sample of all chunks, and fit that sample.

        The rows are not kept, so `objective_`, `lower_bound_` and `gap_` are NaN. `fit`
        keeps no rows either: a call after it warns and starts a new stream. With
        ``eps=0`` this method is not available.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            A chunk of rows, of shape (n_samples, n_features).
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights.

        Returns
        -------
        self : object
            The updated estimator. A rejected chunk leaves it as it was.
        """
        stream, is_fitted = getattr(self, "_stream", None), hasattr(self, "coef_")
        plan = self._plan(stream["seed"] if stream else None)
        reservoir = Reservoir(**stream["reservoir"]) if stream else None
        with (
            arguments.unchanged_on_failure(self),
            progress(self, "partial_fit", X, y, sample_weight) as observer,
        ):
            inputs, plan = self._read(
                X, y, sample_weight, plan, reset=not is_fitted, embeds_y=True
            )
            if reservoir and reservoir.y.shape[1] != inputs.storage.n_targets:
                raise ValueError(
                    f"y has {inputs.storage.n_targets} targets, but earlier chunks had "
                    f"{reservoir.y.shape[1]}."
                )
            if is_fitted and not reservoir:
                warnings.warn(
                    "fit keeps no rows, so partial_fit starts a new stream that ignores "
                    "them. To use every chunk, call partial_fit from the first one.",
                    stacklevel=3,
                )
            with open_rows(inputs.storage, self.n_jobs, observer) as rows:
                reservoir = in_any_order(rows, partial(absorb, reservoir, plan=plan))
                model = fit_reservoir(reservoir, rows, plan)
            self._warn_of_gap(model, plan, observer.should_stop)
            self._store(model, inputs)
            self._stream = {
                "seed": plan.sampling.seed,
                "reservoir": dict(vars(reservoir)),
            }
        return self

    def predict(self, X: Any) -> Any:
        """Return ``X @ coef_.T + intercept_``.

        Parameters
        ----------
        X : array-like, sparse matrix, DataFrame or Dask collection
            Rows, of shape (n_samples, n_features).

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            Predictions; a lazy Dask array for Dask input.
        """
        return self._predict(X)

    def _warn_of_gap(self, model: Model, plan: Plan, was_stopped: bool) -> None:
        if not model.is_settled:
            names = getattr(self, "feature_names_in_", None)
            message = explain_unproved(model, plan, names, was_stopped)
            warnings.warn(message, ConvergenceWarning, stacklevel=4)

    def _predict(self, X: Any, order: Array | None = None) -> Any:
        predictor = self._predictor(order)
        return predict_rows(self, X, predictor, self.coef_.shape[:-1], self.n_jobs)

    def _plan(self, seed: int | None = None) -> Plan:
        losses = self._losses()
        eps = arguments.real("eps", self.eps, 0, np.inf, "[)")
        certify = arguments.flag("certify", self.certify)
        if not (certify or eps):
            raise ValueError("eps=0 needs certify=True: a sample alone cannot be exact.")
        arguments.jobs(self.n_jobs)
        arguments.verbosity(self.verbose)
        how = arguments.sampling(
            losses[0].p,
            self.conditioning,
            self.n_rounds,
            self.random_state if seed is None else 0,
        )
        alpha = self._loss_factor * arguments.alpha(self.alpha)
        has_intercept = arguments.flag("fit_intercept", self.fit_intercept)
        return Plan(
            Objective(losses, has_intercept, alpha, self._l1_ratio()),
            eps=eps,
            certify=certify,
            sample_size=arguments.size("sample_size", self.sample_size),
            max_passes=arguments.integer("max_iter", self.max_iter),
            sampling=how if seed is None else replace(how, seed=seed),
        )

    def _coefficients(self) -> Array:
        """Return a row for each output, with any intercept first."""
        coef = np.atleast_2d(self.coef_)
        both = np.column_stack([np.broadcast_to(self.intercept_, len(coef)), coef])
        return both if self.fit_intercept else coef

    def _start(self, inputs: Inputs, plan: Plan) -> Array | None:
        """Return the last fit's coefficients, if they are wanted and fit the shape."""
        if not (arguments.flag("warm_start", self.warm_start) and hasattr(self, "coef_")):
            return None
        storage, start = inputs.storage, self._coefficients()
        shape = (
            storage.n_targets * len(plan.losses),
            storage.shape[1] + plan.objective.fit_intercept,
        )
        return start if start.shape == shape else None

    def _exact_plan(self, seed: int) -> Plan:
        """Return the plan that finishes this fit. It leaves `random_state` alone."""
        plan = replace(self._plan(seed), eps=0.0, certify=True, sample_size=None)
        passes = max(plan.max_passes, 100)
        start = self._coefficients() if hasattr(self, "coef_") else None
        return replace(plan, max_passes=passes, start=start)

    def _read(
        self,
        X: Any,
        y: Any,
        sample_weight: Any,
        plan: Plan,
        *,
        reset: bool,
        embeds_y: bool,
    ) -> tuple[Inputs, Plan]:
        """Return the rows, and the plan with the terms that depend on their shape."""

        def check_shape(width: int, n_targets: int) -> None:
            nonlocal plan
            if embeds_y:
                limits.require_width(width, n_targets)
            limits.require_sparse_width(width)
            check_features(self, X, width, reset=reset)
            if self._has_several_losses() and n_targets > 1:
                raise ValueError(
                    "A list of quantiles needs a 1-D y. Fit one model for each target."
                )
            objective = with_terms(plan.objective, self, width)
            if objective is not plan.objective:
                plan = replace(plan, objective=objective)

        inputs = read_inputs(X, y, sample_weight, needs_y=True, check_shape=check_shape)
        return inputs, plan

    def _predictor(self, order: Array | None = None) -> LinearPredictor:
        check_is_fitted(self)
        rounding = getattr(self, "_rounding", {})  # release 0.1.0 stored none
        return LinearPredictor(self.coef_, self.intercept_, order, **rounding)

    def _store(self, model: Model, inputs: Inputs) -> None:
        is_single = inputs.is_y_flat and not self._has_several_losses()

        def shaped(values: Array) -> Any:
            return float(values[0]) if is_single else values

        unit = self._objective_unit(model)
        self.coef_ = model.coef[0] if is_single else model.coef
        self.intercept_ = shaped(model.intercept)
        self.objective_ = shaped(np.array([r.objective for r in model.results]) / unit)
        self.lower_bound_ = shaped(
            np.array([r.lower_bound for r in model.results]) / unit
        )
        self.gap_ = shaped(np.array([r.gap for r in model.results]))
        self.rank_ = model.rank
        self.sample_size_ = model.sample_size
        self.n_iter_ = model.n_passes
        self.route_ = model.route
        self._was_constrained = is_constrained(self)
        self._rounding = {
            "is_accurate": model.needs_accurate_predictions,
            "ties": model.ties,
        }

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.multi_output = not self._has_several_losses()
        return tags

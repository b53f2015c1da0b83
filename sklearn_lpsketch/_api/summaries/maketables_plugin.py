"""The attributes by which the `maketables` package reads one quantile's summary."""

from typing import Any

import numpy as np

from .names import stem


class MaketablesPlugin:
    """A base of `Summary`, whose attributes it reads."""

    @property
    def __maketables_coef_table__(self: Any) -> Any:
        if np.ndim(self.quantile):
            raise AttributeError("maketables takes one quantile: pass summary.split().")
        frame = self.to_frame()
        names = {"coef": "b", "std_error": "se", "p_value": "p"}
        if self.level == 0.95:
            names |= {"lower": "ci95l", "upper": "ci95u"}
        frame = frame[list(names)].rename(columns=names)
        if self.names[0] == "intercept":  # so that it shares a row with other libraries'
            frame.index = ["Intercept", *self.names[1:]]
        return frame.assign(t=frame["b"] / frame["se"])

    def __maketables_stat__(self: Any, key: str) -> Any:
        clustered = " and ".join(self._cluster_names) or "cluster"
        return {
            "N": round(self.n_obs),
            "Quantile": None if self.quantile is None else f"{self.quantile:g}",
            "r2" if self.p == 2 else "pseudo_r2": self.pseudo_r2,
            "n_clusters": self.n_clusters,
            "df_resid": self.df_residual,
            "se_type": self.method + (f", by {clustered}" if self.n_clusters else ""),
        }.get(key)

    @property
    def __maketables_default_stat_keys__(self: Any) -> list[str]:
        fit = "r2" if self.p == 2 else "pseudo_r2"
        return ["Quantile"] * (self.p == 1) + ["N", fit]

    @property
    def __maketables_depvar__(self: Any) -> str:
        return self.target or "y"

    @property
    def __maketables_fixef_string__(self: Any) -> str | None:
        stems = (stem(name).rstrip("_[=") for name in self.absorbed)
        return "+".join(self._effect_names or dict.fromkeys(stems)) or None

    @property
    def __maketables_vcov_info__(self: Any) -> dict[str, Any]:
        return {"vcov_type": self.method, "clustervar": list(self._cluster_names) or None}

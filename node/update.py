"""The clustered adapt-then-combine update of one node k.

adapt    ψ_k = w_k + μ Σ_{l∈in(k)} c_lk (d_l − x_l·w_k) x_l
                   + μτ Σ_{l∈out(k)} (ρ_kl + ρ_lk)/2 · (w_l − w_k)
combine  w_k = Σ_{l∈in(k)} a_lk ψ_l

The caller passes neighbours in a fixed order, so arrival order cannot change a result.
"""

from collections.abc import Iterable

from difflms.protocol.peer import Array

EPSILON = 1e-6


def adapt(
    w: Array,
    mu: float,
    tau: float,
    normalized: bool,
    samples: Iterable[tuple[float, Array, float]],
    outside: Iterable[tuple[float, Array]],
) -> Array:
    """`samples` holds (c_lk, x_l, d_l), and `outside` holds ((ρ_kl + ρ_lk)/2, w_l)."""
    psi = w
    for c, x, d in samples:
        norm = EPSILON + float(x.dot(x)) if normalized else 1.0
        psi = psi + mu * c * (d - float(x.dot(w))) / norm * x
    for rho, w_l in outside:
        psi = psi + mu * tau * rho * (w_l - w)
    return psi


def combine(a: Array, psi: Array) -> Array:
    """Row l of `psi` is ψ_l, and `a[l]` is a_lk."""
    return a.dot(psi)  # type: ignore[no-any-return]

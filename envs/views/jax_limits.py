"""JAX has 32 bits unless it is told otherwise. These checks refuse what they would spoil."""

import jax.numpy as jnp

from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.observations import Observer
from gathershare.envs.rules import Rules

_CURE = "set JAX_ENABLE_X64=1"
_LEAST_PAY, _MOST_PAY = 1e-30, 1e30
_MOST_DISCOUNT = 0.999
"""Rounding errors in a value grow as 1/(1-γ). Here they reach its fourth digit."""


def _has_32_bits() -> bool:
    return bool(jnp.result_type(float) == jnp.float32)


def require_pay_fits(rules: Rules) -> None:
    """Refuse shares that would be rounded to zero or to infinity."""
    if _has_32_bits() and not _LEAST_PAY <= rules.abundance <= _MOST_PAY:
        raise BadInput(f"abundance={rules.abundance} is beyond 32-bit floats; {_CURE}")


def require_index_fits(observer: Observer) -> None:
    """Refuse index observations that would overflow."""
    if _has_32_bits() and observer.form == "index" and observer.indices >= 2**31:
        raise BadInput(
            f"{observer.what_makes_states} have too many states for a 32-bit index; "
            f"use observation='box', or {_CURE}"
        )


def require_values_fit(rules: Rules) -> None:
    """Refuse values that would be far from exact."""
    require_pay_fits(rules)
    if _has_32_bits() and rules.discount > _MOST_DISCOUNT:
        raise BadInput(f"a discount above {_MOST_DISCOUNT} needs 64-bit floats; {_CURE}")

"""What a drift, or a diffusion that depends on the compartments, means for a linearised model."""

import numpy as np

from fem_epi.analysis.linearised import Linearised
from fem_epi.arrays import Floats
from fem_epi.errors import NotApplicable, warn
from fem_epi.parallel import anywhere, largest, smallest, total

_FLAT = 1e-3  # of a density's height
_SHARES = (1.0, 0.7, 0.5, 0.35, 0.25, 0.17, 0.12, 0.06, 0.03, 0.0)


def drift_balance(linear: Linearised) -> Floats:
    """Collective. The exponent across absorbing walls that takes out a drift, and changes no eigenvalue.

    The eigenfunction rises downstream as exp(w x / 2 d), which no mesh follows under a strong drift. Between
    reflecting walls nobody is lost, which the weak form keeps exactly without an exponent.
    """
    system, walled = linear.system, ~np.array(linear.open_axes)
    moving = [name for name in linear.names if name in system.movement.changes]
    level, exponents = np.zeros(len(walled)), []
    if system.problem.travel or not all(system.unknowns[name].absorbed for name in moving):
        return level
    for transport in system.movement.transports:
        if transport.statement.compartment in moving:
            if transport.nodes is not system.field or not transport.drifts:
                return level
            diffusion, drift = (
                system.comm.allreduce(np.tensordot(system.field.weights, part, 1))
                for part in transport.values(0.0, system.layout.views(linear.state))
            )
            exponents.append(-np.linalg.pinv(diffusion * np.outer(walled, walled)) @ drift / 2)
    return exponents[0] if exponents and np.allclose(exponents, exponents[0], rtol=0.1, atol=0) else level


def kernel_balance(linear: Linearised) -> Floats:
    """Collective. The exponent that takes out a kernel's drift, or the share that suits the movement too.

    Diffusion makes exp(-q.x) grow at d q^2, so all of it may be a far stronger drift the other way.
    """
    whole = linear.contacts[0].balancing_exponent
    if not (whole.any() and linear.moves):
        return whole

    def mean_growth(exponent: Floats) -> float:
        rates = linear.action(linear.couplings, 0.0, exponent)(linear.even)
        return total(linear.comm, linear.weights * rates / linear.units)

    return min((share * whole for share in _SHARES), key=mean_growth)


def check_smearing(linear: Linearised, eigenfunction: Floats) -> None:
    """Collective. Warn if diffusion that was added against a drift acts on a density that is not even."""
    blocks = linear.system.layout.views(linear.state)
    for transport in (transport for transport in linear.system.movement.transports if transport.drifts):
        name = transport.statement.compartment
        density = eigenfunction[linear.spans[name]] if name in linear.spans else blocks[name].sum(axis=0)
        is_even = smallest(linear.comm, density) >= (1 - _FLAT) * largest(linear.comm, density)
        if not is_even and (text := transport.smearing(0.0, blocks)):
            warn(text)


def check_crowded_front(linear: Linearised) -> None:
    """Collective. The linearisation knows only the diffusion ahead of a front."""
    system = linear.system
    own = [
        transport
        for transport in system.movement.transports
        if transport.statement.compartment in linear.names
    ]
    if not (crowded := [transport for transport in own if transport.densities.keys() - {"N"}]):
        return
    key, blocks = f"{crowded[0].statement.key}diffusion", system.layout.views(linear.state)
    spreads = [anywhere(linear.comm, transport.values(0.0, blocks)[0]) for transport in own]
    if not (any(spreads) or linear.matrix_free or system.model.terms):
        raise NotApplicable(
            f"No speeds: {key} is zero where nobody is infected, so a front is sharp and is pushed from "
            "behind. Simulate to measure its speed."
        )
    warn(
        f"{key} depends on the compartments, and speeds use its value ahead of the front. If it is larger "
        "within the front, they are only lower bounds. Simulate to be sure."
    )

"""A model's flows when people commute: new infections read the infected through the shared contacts."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import ufl

from fem_epi.fem.coefficients import CoefficientValues
from fem_epi.models.statement import Flow, NonlocalTerm
from fem_epi.system.flows import NonlocalTerms
from fem_epi.travel.commuting import SharedContacts
from fem_epi.travel.network import Network

type Definitions = Callable[[CoefficientValues], NonlocalTerms]


def with_commuting(
    flows: Sequence[Flow],
    symbols: Mapping[str, Any],
    nonlocal_terms: Definitions,
    networks: Sequence[Network],
    infected: Collection[str],
    start: CoefficientValues,
) -> tuple[list[Flow], dict[str, Any], Definitions]:
    """Collective. The flows, their symbols and their nonlocal terms, under these layers of commuting.

    Each of the `infected` in the field, and each nonlocal term of one, gets a twin that new infections read.
    """
    plain = {name: NonlocalTerm(name) for name in infected}
    names = [name for name, term in (plain | {**nonlocal_terms(start)}).items() if term.of in infected]
    twins = {name: ufl.Coefficient(symbols[name].ufl_function_space()) for name in names}
    swaps = {symbols[name]: twin for name, twin in twins.items()}

    def definitions(values: CoefficientValues) -> NonlocalTerms:
        own, contacts = nonlocal_terms(values), SharedContacts.of(networks, values.time)
        terms = plain | {**own}
        return {**own} | {
            _twin(name): replace(terms[name], operator=replace(contacts, then=terms[name].operator))
            for name in names
        }

    return (
        [
            replace(flow, rate=ufl.replace(flow.rate, swaps)) if flow.new_infections else flow
            for flow in flows
        ],
        {**symbols} | {_twin(name): twin for name, twin in twins.items()},
        definitions,
    )


def _twin(name: str) -> str:
    return f"{name} with commuting"

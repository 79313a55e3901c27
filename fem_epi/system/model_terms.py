"""From a model's statement in UFL to its terms."""

from collections.abc import Mapping, Sequence

from fem_epi.ages.ageing import Ageing
from fem_epi.fem.coefficients import Coefficients, CoefficientValues
from fem_epi.fem.places import FIELD
from fem_epi.fem.population import Population
from fem_epi.fem.symbols import Fields, Symbols
from fem_epi.fem.weak_form import Measures, split_forms
from fem_epi.models.model import Model
from fem_epi.system.commuting import Definitions, with_commuting
from fem_epi.system.flows import Flows, NonlocalTerms
from fem_epi.system.movement import Movement
from fem_epi.travel.network import Network


def model_terms(
    model: Model,
    coefficients: Coefficients,
    population: Population,
    ageing: Mapping[str, Ageing],
    commuting: Sequence[Network] = (),
) -> tuple[Movement, Flows]:
    """Collective. The model's weak form and its flows, under any layers of `commuting`."""
    places = {unknown.name: unknown.place for unknown in model.unknowns()}
    symbols = Symbols(coefficients, model.coefficients(), list(places), population.relative)
    bound, u, v, on = model.bound(symbols.coefficients), symbols.u, symbols.v, Measures(symbols)
    forms = [*bound.movement(u, v, on), *(term(u, v, on) for term in model.terms)]
    nodes = {name: coefficients.nodes[place] for name, place in places.items() if place in coefficients.nodes}
    movement = Movement(list(split_forms(forms, symbols, places)), symbols, nodes, population.relative)

    def nonlocal_terms(values: CoefficientValues) -> NonlocalTerms:
        return model.nonlocal_terms(values, population)

    read = {name: u[name] for name in u if places[name] is FIELD}
    read |= {name: symbols.placeholder() for name in ("N", *nonlocal_terms(coefficients.at(0.0)))}
    flows = list(bound.flows(Fields(read)))
    read |= {f"model.{key}": symbol for key, symbol in symbols.coefficients.items() if symbol != 0}
    definitions: Definitions = nonlocal_terms
    if commuting:
        infected = [
            unknown.name for unknown in model.unknowns() if unknown.infected and unknown.place is FIELD
        ]
        flows, read, definitions = with_commuting(
            flows, read, definitions, commuting, infected, coefficients.at(0.0)
        )
    return movement, Flows(flows, read, coefficients, {"N": population.weight}, definitions, ageing)

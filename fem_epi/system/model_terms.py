"""From a model's statement in UFL to its terms."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from fem_epi.ages.ageing import Ageing
from fem_epi.errors import InputError, warn
from fem_epi.fem.coefficients import Coefficients, CoefficientValues
from fem_epi.fem.nodes import Nodes
from fem_epi.fem.places import FIELD, ROADS
from fem_epi.fem.pointwise import Pointwise
from fem_epi.fem.population import Population
from fem_epi.fem.symbols import Fields, Symbols
from fem_epi.fem.term import THROUGH_WALLS, Term
from fem_epi.fem.weak_form import FormBlock, Measures, split_forms
from fem_epi.models.model import Model
from fem_epi.models.statement import Transport
from fem_epi.system.commuting import Definitions, with_commuting
from fem_epi.system.crowding import CrowdedMovement
from fem_epi.system.flows import Flows, NonlocalTerms
from fem_epi.system.movement import Movement
from fem_epi.system.road_flows import RoadFlows
from fem_epi.system.transport import transport_blocks
from fem_epi.system.transport_checks import NodalTransport
from fem_epi.travel.network import Network


class ModelTerms(NamedTuple):
    """The terms that a model's statement gives.

    `others` holds the flows along the roads and the count of those lost at walls, if there are any."""

    movement: Movement
    flows: Flows
    others: list[Term]


def model_terms(
    model: Model,
    coefficients: Coefficients,
    population: Population,
    ageing: Mapping[str, Ageing],
    commuting: Sequence[Network] = (),
) -> ModelTerms:
    """Collective. The model's weak form and its flows, under any layers of `commuting`."""
    places = {unknown.name: unknown.place for unknown in model.unknowns()}
    symbols = Symbols(coefficients, model.coefficients(), places, population)
    nodes = {name: coefficients.nodes[place] for name, place in places.items() if place in coefficients.nodes}
    bound = model.bound(symbols.coefficients)
    movement, others = _movement(bound, symbols, nodes)
    for name in sorted(ageing.keys() & movement.reads) if not movement.linear else ():
        raise InputError(f"model: {name} has an age, so it cannot take part in {movement.key}.")

    def nonlocal_terms(values: CoefficientValues) -> NonlocalTerms:
        return model.readings(values, population)

    read = {name: symbols.u[name] for name in nodes}
    read |= {name: symbols.placeholder() for name in ("N", *nonlocal_terms(coefficients.at(0.0)))}
    stated = list(bound.flows(Fields(read)))
    read |= {f"model.{key}": symbol for key, symbol in symbols.coefficients.items() if symbol != 0}
    flows, on_roads = ([flow for flow in stated if flow.place is place] for place in (FIELD, ROADS))
    residents, travellers = ([name for name in nodes if places[name] is place] for place in (FIELD, ROADS))
    if on_roads and travellers:
        others.append(RoadFlows(on_roads, read, coefficients, population.weight, residents, travellers))
    definitions: Definitions = nonlocal_terms
    if commuting:
        infected = [
            unknown.name for unknown in model.unknowns() if unknown.infected and unknown.name in residents
        ]
        for flow in (flow for flow in on_roads if flow.new_infections and travellers):
            if met := [name for name in infected if name in Pointwise([flow.rate], read).names]:
                warn(
                    f"model: the flow from {flow.source or 'birth'} to {flow.target} acts along the roads, "
                    f"where commuting does not. It reads {met[0]} beside the road, without the commuters."
                )
        flows, read, definitions = with_commuting(
            flows, read, definitions, commuting, infected, coefficients.at(0.0)
        )
    in_field = Flows(flows, read, coefficients, {"N": population.weight}, definitions, ageing)
    for name in sorted({*travellers} & {*in_field.reads, *in_field.changes}):
        raise InputError(
            f"model: a flow in the field names {name}, which lives on the roads. Give it place=ROADS."
        )
    return ModelTerms(movement, in_field, others)


def _movement(bound: Model, symbols: Symbols, nodes: Mapping[str, Nodes]) -> tuple[Movement, list[Term]]:
    """The movement, and the term that counts whom it loses at the walls, if it loses any."""
    u, v, on = symbols.u, symbols.v, Measures(symbols)
    parts: list[Any] = [*bound.movement(u, v, on), *(term(u, v, on) for term in bound.terms)]
    blocks = list(
        split_forms((part for part in parts if not isinstance(part, Transport)), symbols, symbols.places)
    )
    boarding = {
        block.test for block in blocks if block.nodes.place is ROADS and symbols.places[block.test] is FIELD
    }
    absorbed = {unknown.name for unknown in bound.unknowns() if unknown.absorbed}
    transports = []
    for part in parts:
        if isinstance(part, Transport) and (name := part.compartment) in nodes:
            transports.append(NodalTransport(part, symbols, nodes[name]))
            blocks += transport_blocks(
                part, symbols, nodes[name], absorbed=name in absorbed, boards=name in boarding
            )
    movement = _term([block for block in blocks if block.test != THROUGH_WALLS], symbols, nodes, transports)
    if not (lost := [block for block in blocks if block.test == THROUGH_WALLS]):
        return movement, []
    losses = _term(lost, symbols, {**nodes, THROUGH_WALLS: symbols.nodal.field})
    losses.key = "an absorbing wall"
    return movement, [losses]


def _term(
    blocks: Sequence[FormBlock],
    symbols: Symbols,
    nodes: Mapping[str, Nodes],
    transports: Iterable[NodalTransport] = (),
) -> Movement:
    is_crowded = any(symbols.compartments_in(block.form) for block in blocks)
    return (CrowdedMovement if is_crowded else Movement)(blocks, symbols, nodes, list(transports))

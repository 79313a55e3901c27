"""Which compartments are counted in one unit. Hosts, vectors and a pathogen may each have their own."""

from fem_epi.fem.places import FIELD
from fem_epi.system.system import System


def same_unit(system: System) -> list[tuple[str, ...]]:
    """The compartments, in groups that pass people to each other by flows or by movement."""
    flows = [flow for term in system.flow_terms for flow in term.flows]
    links = [(flow.source, flow.target) for flow in flows if flow.source and flow.target]
    joined = {name: {name} for name in system.unknowns}
    for names in [*links, *system.movement.groups]:
        group = set().union(*(joined[name] for name in names))
        joined |= dict.fromkeys(group, group)
    return list(dict.fromkeys(tuple(n for n in joined if n in group) for group in joined.values()))


def infected_hosts(system: System) -> list[str]:
    """The infected compartments that may be added up: a pathogen that they shed is left out."""
    infections = [flow for flow in system.flows.flows if flow.new_infections]
    caught = {flow.target for flow in infections if flow.source} or {flow.target for flow in infections}
    hosts = {name for group in same_unit(system) if caught & set(group) for name in group}
    return [name for name in system.infected if name in hosts] or system.infected


def infected_in_field(system: System) -> list[str]:
    """The infected compartments that do not live on the roads."""
    return [name for name in system.infected if system.unknowns[name].place is FIELD]

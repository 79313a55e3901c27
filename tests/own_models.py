"""Users' own models, written briefly."""

import fem_epi as fe


def own_model(infected, flows, diffusion=None, **more):
    """`flows` are (source, target, formula), with new_infections as a fourth item if it is stated."""
    names = dict.fromkeys(name for flow in flows for name in flow[:2] if name)
    compartments = {name: fe.Compartment(diffusion=(diffusion or {}).get(name, 0)) for name in names}
    transitions = [fe.Transition(*flow) for flow in flows]
    return fe.Compartments(
        compartments=compartments, infected=infected.split(), transitions=transitions, **more
    )

"""Well-mixed epidemics solved along characteristics, on a fine grid that is the same in age and time."""

import numpy as np


def renewal(infectious, survival, susceptible, seed, times, step=1 / 500):
    """S and I, from ln(S0 / S) = int tau pi(age) J(t - age), where J counts all cases so far."""
    count = round(max(times) / step)
    ages = (np.arange(count + 1) + 0.5) * step
    weights, alive = infectious(ages) * step, survival(ages)
    cases, means = np.full(count + 1, float(seed)), np.zeros(count)
    for now in range(count):
        earlier = weights[now:0:-1] @ means[:now]
        cases[now + 1] = cases[now]
        for _ in range(3):
            means[now] = (cases[now] + cases[now + 1]) / 2
            cases[now + 1] = seed - susceptible * np.expm1(-earlier - weights[0] * means[now])
    rows = [round(time / step) for time in times]
    infected = [seed * survival(row * step) + np.diff(cases)[:row] @ alive[:row][::-1] for row in rows]
    return susceptible + seed - cases[rows], np.array(infected)


def protection(model, infected, times, rate=None, protected=None, step=1 / 500):
    """S and I from S = 1. Those who enter in one step leave in the step one period later."""
    share, delay = model.renewal_share, round(model.protection_period / step)
    rate = rate or (lambda _: model.protection_rate)
    at_start = (
        model.protection_rate / (1 - share) if protected is None else protected / model.protection_period
    )
    entered, states = [at_start] * delay, [np.array([1.0, infected])]

    def change(state, protecting, leaving):
        new = model.transmission * state[0] * state[1] / (1 + model.saturation * state[1])
        return np.array(
            [(1 - share) * leaving - protecting * state[0] - new, new - model.recovery * state[1]]
        )

    for now in range(round(max(times) / step)):
        protecting, leaving = rate((now + 0.5) * step), entered[-delay]
        middle = states[-1] + step / 2 * change(states[-1], protecting, leaving)
        entered.append(protecting * middle[0] + share * leaving)
        states.append(states[-1] + step * change(middle, protecting, leaving))
    return np.array(states)[[round(time / step) for time in times]].T

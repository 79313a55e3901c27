"""The error of an analysis, from asking its questions again more finely."""

from collections.abc import Callable

from fem_epi.analysis.result import Answers
from fem_epi.results.accuracy import Accuracy, Headlines, accuracy_of
from fem_epi.system.problem import Problem


def verify_analysis(
    problem: Problem, answers: Answers, unknowns: int, ask: Callable[[Problem, Answers], int]
) -> Accuracy:
    """Collective. The errors of `answers`. `ask` fills in those of a problem, and counts its unknowns."""

    def solve(finer: Problem) -> Headlines:
        size = ask(finer, finer_answers := Answers())
        return _headlines(finer_answers, size)

    return accuracy_of(problem, _headlines(answers, unknowns), solve)


def _headlines(answers: Answers, unknowns: int) -> Headlines:
    final, directions = answers.final, answers.directions
    numbers = {
        "R0": [answers.R0],
        "growth_rate": [answers.growth_rate],
        "front_speed": [direction.front_speed for direction in directions],
        "spreading_speed": [direction.spreading_speed for direction in directions],
        "infections": [final.infections if final else None],
        "attack_rate": [final.attack_rate if final else None],
    }
    known = {name: [value for value in values if value is not None] for name, values in numbers.items()}
    return Headlines({name: values for name, values in known.items() if values}, unknowns)

"""Growing older, as a term of the equations."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fem_epi.ages.ageing import Ageing
from fem_epi.arrays import Entries, Floats
from fem_epi.fem.layout import Blocks, Layout
from fem_epi.fem.term import Coupling, LinearTerm, classes_in_use


class AgeingTerm(LinearTerm):
    """People of one compartment pass through its age classes, and leave it by age."""

    key = "ageing"

    def __init__(self, compartment: str, ageing: Ageing) -> None:
        self._compartment, self._ageing = compartment, ageing
        self.reads = self.changes = (compartment,)

    def linearise(self, time: float, state: Blocks) -> Iterator[Coupling]:
        yield AgeTransport(source=self._compartment, target=self._compartment, ageing=self._ageing, time=time)


@dataclass(frozen=True, kw_only=True, eq=False)
class AgeTransport(Coupling):
    """The coupling between a compartment's age classes at each node."""

    ageing: Ageing
    time: float

    def apply(self, block: Floats) -> Floats:
        return self.ageing.rates(self.time, block)

    def apply_transpose(self, block: Floats) -> Floats:
        return self.ageing.rates_transpose(self.time, block)

    def entries(self, layout: Layout) -> Iterator[Entries]:
        numbers = layout.views(layout.own_indices())[self.source]
        for column in range(len(numbers)):
            unit = np.zeros(numbers.shape)
            unit[column] = 1
            change = self.apply(unit)
            for row in classes_in_use(change, layout.comm):
                yield numbers[row], numbers[column], change[row]

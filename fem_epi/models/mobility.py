"""How one of a user's compartments moves, from its settings to coefficients and a `Transport`."""

from collections.abc import Mapping
from typing import Any

from fem_epi.errors import InputError, suggestion
from fem_epi.fem.coefficients import CoefficientSpec
from fem_epi.fem.places import FIELD, ROADS
from fem_epi.fem.sampling import Coefficient
from fem_epi.models.components import components_of, diffusion_components, drift_components, is_list
from fem_epi.models.model_formulas import ModelFormula
from fem_epi.models.statement import Transport
from fem_epi.models.transitions import WALLS, Compartment, Road, Vocabulary


class Mobility:
    """That of the compartment `name`, whose `settings` stand in the model under `key`."""

    def __init__(
        self,
        name: str,
        key: str,
        settings: Compartment | Road,
        vocabulary: Vocabulary,
        parameters: Mapping[str, Coefficient],
    ) -> None:
        self._name, self._key, self._settings, self._parameters = name, key, settings, parameters
        self.place = ROADS if isinstance(settings, Road) else FIELD
        if not isinstance(settings.walls, str) or settings.walls not in WALLS:
            cure = suggestion(str(settings.walls), WALLS)
            raise InputError(f"model.{key}.walls cannot be {settings.walls!r:.60}. {cure}")
        if self.place is ROADS and is_list(settings.diffusion):
            raise InputError(
                f"model.{key}.diffusion is a list, but a road has one direction. Give one value."
            )
        self._diffusion = diffusion_components(f"{key}.diffusion", settings.diffusion)
        formulas = {
            path: vocabulary.formula(value, f"model.{path}")
            for path, value in self._diffusion.items()
            if isinstance(value, str)
        }
        for formula in formulas.values():
            for call in sorted(used for used in formula.names if "(" in used):
                raise InputError(f"{formula.key} uses {call}, but only a flow may use a kernel. Remove it.")
            for traveller in sorted(formula.names & {*vocabulary.travellers}) if self.place is FIELD else ():
                raise InputError(
                    f"{formula.key} acts in the field, and uses {traveller}, which lives on the roads. "
                    "Remove it."
                )
        self._crowded = {
            path: ModelFormula(formula, self.place, parameters)
            for path, formula in formulas.items()
            if formula.names & {*vocabulary.compartments, "N"}
        }

    def coefficients(self) -> dict[str, CoefficientSpec]:
        """Its coefficients by key. A crowded diffusion's is 1, for interventions to scale."""
        specs = {}
        for path, value in self._diffusion.items():
            plain = 1.0 if path in self._crowded else value
            specs[path] = self._spec(plain, "diffusion", signed=path.endswith((".0.1", ".1.0")))
        for path, value in drift_components(f"{self._key}.drift", self._settings.drift).items():
            specs[path] = self._spec(value, "drift", signed=True)
        for kind in ("entry", "exit") if self.place is ROADS else ():
            specs[f"{self._key}.{kind}"] = self._spec(getattr(self._settings, kind), kind)
        for formula in self._crowded.values():
            specs |= formula.coefficients()
        return specs

    def transport(self, coefficients: Mapping[str, Any], densities: Mapping[str, Any]) -> Transport:
        """Its diffusion and drift, in the symbols of the coefficients and the densities."""
        entries = {path: coefficients[path] for path in self._diffusion}
        for path, formula in self._crowded.items():
            entries[path] *= formula.as_ufl(coefficients, densities, set(densities.values()))
        return Transport(
            self._name,
            tuple(entries.values()) if len(entries) > 1 else next(iter(entries.values())),
            components_of(coefficients, f"{self._key}.drift"),
            key=f"model.{self._key}.",
        )

    def _spec(self, value: Coefficient, kind: str, *, signed: bool = False) -> CoefficientSpec:
        """An intervention may call it by its path, or by its kind unless a parameter has that name."""
        common = kind if self.place is FIELD else f"road_{kind}"
        aliases = (f"{self._key}.{kind}", *([] if common in self._parameters else [common]))
        return CoefficientSpec(value, self.place, signed=signed, aliases=aliases)

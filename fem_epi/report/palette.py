"""Colours that the pictures and the report share."""

LOG_DECADES = 4  # that a logarithmic colour scale spans
# Okabe and Ito's set, which readers with any common colour blindness can tell apart.
CURVES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f7f7f", "#000000")
USUAL = {"S": 0, "I": 1, "R": 2, "T": 3, "E": 4, "P": 5, "infections": 6}


def colours_of(names: list[str]) -> list[str]:
    """A colour per curve, all different as far as they go."""
    spare = [colour for at, colour in enumerate(CURVES) if at not in map(USUAL.get, names)] or list(CURVES)
    others = [name for name in names if name not in USUAL]
    return [
        CURVES[USUAL[name]] if name in USUAL else spare[others.index(name) % len(spare)] for name in names
    ]

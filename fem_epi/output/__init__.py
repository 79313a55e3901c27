"""The first release's names for two modules of `fem_epi.report`, which its demos import."""

import sys

from fem_epi.report import palette, pictures

sys.modules |= {f"{__name__}.palette": palette, f"{__name__}.pictures": pictures}

"""The study of Biggeri et al. (2003), section 5, beside its Table 2.

Its maps are not public. The risks match its Table 1, and the expected counts give its variance of the SMR.
"""

from collections.abc import Iterator

import attrs
import numpy as np
from harness import Figure, random_areas

import mapcore
from mapcore_plugins.commands.simulate.patterns import PATTERNS

METHODS = ("smr", "eb-gamma", "npml", "tnpmpl", "bym")
# Bias, variance and mean squared error of each method.
TABLE_2 = {
    "heterogeneous": [
        (0.04480, 0.07090, 0.03171, 0.03084, 0.04619),
        (0.72771, 0.00262, 0.00530, 0.01385, 0.00790),
        (0.79307, 0.01533, 0.01231, 0.02072, 0.01536),
    ],
    "mixed": [
        (0.00994, 0.05087, 0.03213, 0.02516, 0.04682),
        (0.29183, 0.00193, 0.00459, 0.00988, 0.00443),
        (0.29392, 0.02156, 0.02083, 0.02079, 0.01942),
    ],
    "clustered": [
        (-0.00032, 0.01989, 0.01025, -0.00200, 0.01306),
        (0.11833, 0.01004, 0.00872, 0.01154, 0.00694),
        (0.11826, 0.03350, 0.03301, 0.01915, 0.01250),
    ],
    "mixture": [
        (0.00469, -0.00830, -0.01732, -0.01665, -0.00999),
        (0.34208, 0.00301, 0.00309, 0.00789, 0.00362),
        (0.34281, 0.01723, 0.01802, 0.02238, 0.01747),
    ],
}


def figures() -> Iterator[Figure]:
    areas = random_areas(341, np.random.default_rng(1))
    for pattern, printed in TABLE_2.items():
        scale = PATTERNS[pattern].mean * np.mean(1 / areas.exposure) / printed[1][0]
        study = mapcore.run("simulate", attrs.evolve(areas, expected=scale * areas.exposure), METHODS, pattern=pattern)
        table = study.tables["methods"].set_index("method")
        for method, (bias, variance, mse) in zip(METHODS, zip(*printed, strict=True), strict=True):
            ours = table.loc[method]
            yield Figure(
                f"{pattern}, `{method}`",
                f"bias {ours['bias']:.4f} ({bias:.4f}), variance {ours['variance']:.4f} ({variance:.4f}), "
                f"MSE {ours['mse']:.4f} ± {ours['mse_se']:.4f} ({mse:.4f}), coverage {ours['coverage']:.0%}, "
                f"correlation of mean ranks {ours['mean_rank_correlation']:.2f}, unconverged {ours['unconverged']}",
            )

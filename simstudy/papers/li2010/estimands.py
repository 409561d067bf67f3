"""The table of potential outcomes of Li, Taylor and Elliott (2010), and what follows from it.

S and T are binary, and treatment lowers neither. Row j of the paper's Table 1 is (S(0), S(1))
and column k is (T(0), T(1)), each in the order (0, 0), (0, 1), (1, 1). Arrays hold the nine
cells, or the eight log-linear parameters, along their first axis.
"""

import numpy as np

from simstudy.core.dataset import Array

CELLS = ("p11", "p12", "p13", "p21", "p22", "p23", "p31", "p32", "p33")
PARAMETERS = tuple(f"lambda_{name}" for name in ("1s", "3s", "1t", "3t", "11", "33", "13", "31"))

#: Equation 1: log(p_jk / p22) is DESIGN @ parameters.
DESIGN = np.array(
    [
        [name[-2:] in (f"{j}s", f"{k}t", f"{j}{k}") for name in PARAMETERS]
        for j in "123"
        for k in "123"
    ],
    float,
)
#: Its inverse: the parameters are CONTRASTS @ log(cells).
CONTRASTS = np.linalg.inv(np.column_stack([DESIGN, np.ones(9)]))[:8].round()
#: Section 4.1: P(S = s, T = t | Z = z) is OBSERVED @ cells, with (z, s, t) counting up in binary.
OBSERVED = np.array(
    [
        [(j + z > 2, k + z > 2) == (s, t) for j in (1, 2, 3) for k in (1, 2, 3)]
        for z, s, t in np.ndindex(2, 2, 2)
    ],
    float,
)


def cell_probabilities(parameters: Array) -> Array:
    """Return the nine cells (equation 2)."""
    logs = DESIGN @ parameters
    sizes = np.exp(logs - logs.max(axis=0))
    return np.asarray(sizes / sizes.sum(axis=0))


def causal_measures(cells: Array) -> dict[str, Array]:
    """Return the cells, the measures of section 3.3 and the odds ratios of section 4.2."""
    p11, p12, p13, p21, p22, p23, p31, p32, p33 = cells
    dissociative = p12 + p32
    effect = p22 + dissociative
    return dict(zip(CELLS, cells, strict=True)) | {
        "ap": p22 / effect,
        "dp": dissociative / effect,
        "sap": p22 / (p21 + p22 + p23),
        "sdp": dissociative / (dissociative + p11 + p13 + p31 + p33),
        "cap": p22 / (effect + p21 + p23),
        "cet": effect,
        "corner_or1": p11 / p12 * p22 / p21,
        "corner_or2": p12 / p13 * p23 / p22,
        "corner_or3": p21 / p22 * p32 / p31,
        "corner_or4": p22 / p23 * p33 / p32,
    }


def conventional_measures(table: Array) -> dict[str, Array]:
    """Return the measures that need no potential outcomes (sections 3.3 and 7.2).

    ``table`` holds counts or probabilities by z, s and t along its first three axes.
    """
    by_s, by_t = table.sum(axis=2), table.sum(axis=1)
    s_rate, t_rate = by_s[:, 1] / by_s.sum(axis=1), by_t[:, 1] / by_t.sum(axis=1)
    control_risk = table[0, :, 1] / by_s[0]
    effect = t_rate[1] - t_rate[0]
    agree, disagree = table[:, 0, 0] * table[:, 1, 1], table[:, 0, 1] * table[:, 1, 0]
    correlation = (agree - disagree) / np.sqrt(by_s.prod(axis=1) * by_t.prod(axis=1))
    return {
        "f_wt": (s_rate[1] - s_rate[0]) * (control_risk[1] - control_risk[0]) / effect,
        "cet": effect,
        "or0": agree[0] / disagree[0],
        "or1": agree[1] / disagree[1],
        "correlation0": correlation[0],
        "correlation1": correlation[1],
    }

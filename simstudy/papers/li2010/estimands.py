"""The table of potential outcomes of Li, Taylor and Elliott (2010), and its surrogacy measures.

The surrogate S and the endpoint T are binary, and treatment lowers neither (monotonicity). In the
paper's Table 1, row j is (S(0), S(1)) and column k is (T(0), T(1)), each in the order (0, 0),
(0, 1), (1, 1). Arrays hold the nine cells, or the eight log-linear parameters, on their first axis.
"""

import numpy as np

from simstudy.core.dataset import Array

CELLS = ("p11", "p12", "p13", "p21", "p22", "p23", "p31", "p32", "p33")
PARAMETERS = (
    "lambda_1s",
    "lambda_3s",
    "lambda_1t",
    "lambda_3t",
    "lambda_11",
    "lambda_33",
    "lambda_13",
    "lambda_31",
)

#: Equation 1: log(p_jk / p22) is DESIGN @ parameters. The columns follow PARAMETERS.
DESIGN = np.array(
    [
        [1, 0, 1, 0, 1, 0, 0, 0],  # p11: λ1S + λ1T + λ11
        [1, 0, 0, 0, 0, 0, 0, 0],  # p12: λ1S
        [1, 0, 0, 1, 0, 0, 1, 0],  # p13: λ1S + λ3T + λ13
        [0, 0, 1, 0, 0, 0, 0, 0],  # p21: λ1T
        [0, 0, 0, 0, 0, 0, 0, 0],  # p22: the reference cell
        [0, 0, 0, 1, 0, 0, 0, 0],  # p23: λ3T
        [0, 1, 1, 0, 0, 0, 0, 1],  # p31: λ3S + λ1T + λ31
        [0, 1, 0, 0, 0, 0, 0, 0],  # p32: λ3S
        [0, 1, 0, 1, 0, 1, 0, 0],  # p33: λ3S + λ3T + λ33
    ],
    float,
)
#: The inverse of equation 1: the parameters are CONTRASTS @ log(cells). Its entries are integers.
CONTRASTS = np.linalg.inv(np.column_stack([DESIGN, np.ones(9)]))[:8].round()
#: Section 4.1: P(S = s, T = t | Z = z) is OBSERVED @ cells. Rows are labelled by (z, s, t).
OBSERVED = np.array(
    [
        [1, 1, 0, 1, 1, 0, 0, 0, 0],  # 000: p11 + p12 + p21 + p22
        [0, 0, 1, 0, 0, 1, 0, 0, 0],  # 001: p13 + p23
        [0, 0, 0, 0, 0, 0, 1, 1, 0],  # 010: p31 + p32
        [0, 0, 0, 0, 0, 0, 0, 0, 1],  # 011: p33
        [1, 0, 0, 0, 0, 0, 0, 0, 0],  # 100: p11
        [0, 1, 1, 0, 0, 0, 0, 0, 0],  # 101: p12 + p13
        [0, 0, 0, 1, 0, 0, 1, 0, 0],  # 110: p21 + p31
        [0, 0, 0, 0, 1, 1, 0, 1, 1],  # 111: p22 + p23 + p32 + p33
    ],
    float,
)


def cell_probabilities(parameters: Array) -> Array:
    """Return the nine cell probabilities (equation 2)."""
    log_ratios = DESIGN @ parameters
    unnormalised = np.exp(log_ratios - log_ratios.max(axis=0))  # the shift prevents overflow
    return np.asarray(unnormalised / unnormalised.sum(axis=0))


def causal_measures(cells: Array) -> dict[str, Array]:
    """Return the cells, the measures of section 3.3 and the odds ratios of section 4.2."""
    p11, p12, p13, p21, p22, p23, p31, p32, p33 = cells
    dissociative = p12 + p32  # T responds to treatment and S does not; in p22 both do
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
    by_s = table.sum(axis=2)
    by_t = table.sum(axis=1)
    s_rate = by_s[:, 1] / by_s.sum(axis=1)
    t_rate = by_t[:, 1] / by_t.sum(axis=1)
    control_risk = table[0, :, 1] / by_s[0]

    # The three parts of F_WT: the effects on S and on T, and the association among controls.
    delta = s_rate[1] - s_rate[0]
    tau = t_rate[1] - t_rate[0]
    gamma = control_risk[1] - control_risk[0]

    concordant = table[:, 0, 0] * table[:, 1, 1]
    discordant = table[:, 0, 1] * table[:, 1, 0]
    correlation = (concordant - discordant) / np.sqrt(by_s.prod(axis=1) * by_t.prod(axis=1))
    return {
        "f_wt": delta * gamma / tau,
        "cet": tau,
        "or0": concordant[0] / discordant[0],
        "or1": concordant[1] / discordant[1],
        "correlation0": correlation[0],
        "correlation1": correlation[1],
    }

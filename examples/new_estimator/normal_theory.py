"""A parametric alternative to the rank test, which assumes normal outcomes in each arm."""

import numpy as np
from scipy.special import ndtr

from simstudy import Estimate


def normal_theory(data):
    """Estimate delta = U_Y - U_S. It has no standard error, so the study bootstraps it."""
    treated = data["z"] == 1
    u_y = probability_of_benefit(data["y"][treated], data["y"][~treated])
    u_s = probability_of_benefit(data["s"][treated], data["s"][~treated])
    # reject=np.nan turns off the default test of delta = 0, which is of no interest here.
    return {"delta": Estimate(u_y - u_s, reject=np.nan)}


def probability_of_benefit(treated, control):
    """Return P(treated > control) for two independent normal variables."""
    sd_of_difference = np.sqrt(treated.var(ddof=1) + control.var(ddof=1))
    return ndtr((treated.mean() - control.mean()) / sd_of_difference)

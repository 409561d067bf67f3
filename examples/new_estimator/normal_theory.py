"""A parametric rival of the rank test, which takes each outcome to be normal in each arm."""

import numpy as np
from scipy.special import ndtr

from simstudy import Estimate


def normal_theory(data):
    """Estimate delta = U_Y - U_S. It has no standard error, so the study bootstraps it."""
    treated = data["z"] == 1
    u_y, u_s = (chance_of_benefit(data[name][treated], data[name][~treated]) for name in "ys")
    return {"delta": Estimate(u_y - u_s, reject=np.nan)}  # a test of delta = 0 is of no interest


def chance_of_benefit(treated, control):
    """Return P(treated > control) for two independent normal variables."""
    spread = np.sqrt(treated.var(ddof=1) + control.var(ddof=1))
    return ndtr((treated.mean() - control.mean()) / spread)

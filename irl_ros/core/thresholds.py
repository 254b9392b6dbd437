"""One false-alarm level, from which every test's threshold follows, and the shared tolerances."""

from scipy.special import chdtri

# The chance that noise alone passes a test of significance.
FALSE_ALARM = 1e-5

# A share of a quantity below this may be rounding.
ROUNDING = 1e-11
# Numbers that agree to this share of their range are the same, as logs print them.
PRINTED = 1e-5
# What changes an equation by less than this share of its size may be an error of integration.
NEGLIGIBLE = 2e-3
# A misfit past this share of what an equation explains is worth a warning.
NOTABLE = 0.02
# The share of its equation that an unknown term may well have: a sine's bend at 25 degrees.
USUAL = 0.03
# A misfit past this share is more than slow noise or a disturbance.
GROSS = 0.25
# A wider model explains a misfit if it cuts the misfit's power by this factor.
EXPLAINS = 20
# A fit needs this many rows for each of its coefficients before its residual says anything.
ROWS_EACH = 10


def beyond_chance(dof: float, tries: float = 1) -> float:
    """Return the χ² that noise exceeds, in any of so many ``tries``, at the false-alarm level."""
    return float(chdtri(max(dof, 1), FALSE_ALARM / tries))


# The same for one number, in standard errors: 4.4.
SIGNIFICANT = beyond_chance(1) ** 0.5
# A reading stands out at this many times the usual size of its neighbours' changes or residuals.
# Gaussian noise never does, and neither does a smooth signal.
CLEARANCE = 8
# What happens in more than this share of the samples is no accident, but what the signal is like.
RARE = 0.04

# A number is precise with a standard error below the first share of it, and rough past the second.
PRECISE, ROUGH = 0.05, 0.1
# Two costs whose weights agree to this share are the same to a user.
SAME = 0.01
# No weight is claimed to a finer share than this, so iterations stop at it. It is also the
# relative step of a finite difference.
FINEST = 1e-6
# An iteration that has not settled in this many rounds is lost.
MOST_ROUNDS = 20

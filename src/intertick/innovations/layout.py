"""A packed law. With z = SLOPE (ln x - LOCATION), every law has ln(x f(x)) = CONSTANT + g(z):

exponential, Weibull    g = z - e^z
gamma, gengamma         g = -(e^(Qz) - 1 - Qz) / Q²         FORM is Prentice's Q = 1 / √m
lognormal               g = -z² / 2                         the same at Q = 0
Burr                    g = z - (1 + 1/η) ln(1 + η e^z)     FORM is η
beta prime              g = α z - (2α + 1) ln(1 + e^z)      FORM is α = 2 / variance + 1
generalised F           g is in genf.py                     FORM is left, and SECOND_FORM right
"""

CODE, LOCATION, SLOPE, FORM, SECOND_FORM, CONSTANT = range(6)
# Then come the derivatives of LOCATION to CONSTANT in the optimiser's first, second and third
# coordinates: that of SLOPE is at BY_FIRST + SLOPE. Only `LawCoordinates.pack` fills them in.
BY_FIRST = CONSTANT - CODE
BY_SECOND = 2 * BY_FIRST
BY_THIRD = 3 * BY_FIRST
BY_COORDINATES = (BY_FIRST, BY_SECOND, BY_THIRD)
LAW_SIZE = BY_THIRD + CONSTANT + 1

# The codes. A gamma law is packed as the generalised gamma that it is.
EXPONENTIAL = 0.0
WEIBULL = 1.0
GENGAMMA = 2.0
LOGNORMAL = 3.0
BURR = 4.0
BETAPRIME = 5.0
GENF = 6.0

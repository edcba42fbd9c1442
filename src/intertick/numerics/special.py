"""Special functions for kernels. Tail probabilities are logarithms, so they never underflow."""

import math

from intertick.numerics.jit import kernel

LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)
# The largest argument given to exp, with room left for a factor.
LARGEST_EXPONENT = 690.0

_SQRT_HALF = math.sqrt(0.5)
_MOST_TERMS = 2000
# Series' coefficients, highest power first.
_EXP_REMAINDER = tuple(1 / math.factorial(n) for n in range(12, 1, -1))
STIRLING_SERIES = (-691 / 360360, 1 / 1188, -1 / 1680, 1 / 1260, -1 / 360, 1 / 12)
# Temme's c0, c1 and c2 (DLMF 8.12.12) for each power of η.
_TEMME_SERIES = (
    (-281 / 151559100, 0.0, 0.0),
    (-571 / 261273600, 0.0, 0.0),
    (1 / 25515, -2743 / 151559100, 0.0),
    (-139 / 777600, -1 / 2488320, 0.0),
    (1 / 2835, 1 / 4860, -6207 / 57736800),
    (1 / 864, -77 / 77760, 1 / 497664),
    (-2 / 135, 1 / 378, 1 / 1296),
    (1 / 12, -1 / 288, -139 / 51840),
    (-1 / 3, -1 / 540, 25 / 6048),
)


@kernel
def softplus(x: float) -> float:
    """ln(1 + e^x)."""
    return (x if x > 0.0 else 0.0) + math.log1p(math.exp(-abs(x)))


@kernel
def log1mexp(x: float) -> float:
    """ln(1 - e^x) for x <= 0: the log of the complementary probability."""
    return math.log(-math.expm1(x)) if x > -0.7 else math.log1p(-math.exp(x))


@kernel
def exp_remainder(u: float) -> float:
    """(e^u - 1 - u) / u², which is 1/2 at 0."""
    if abs(u) > 0.2:
        return (math.exp(u if u < LARGEST_EXPONENT else LARGEST_EXPONENT) - 1.0 - u) / (u * u)
    total = 0.0
    for coefficient in _EXP_REMAINDER:
        total = total * u + coefficient
    return total


@kernel
def exp_remainder_and_slope(u: float) -> tuple[float, float]:
    """`exp_remainder` and its derivative."""
    r = exp_remainder(u)
    if abs(u) < 0.01:
        return r, 1 / 6 + u * (1 / 12 + u * (1 / 40 + u / 180))
    return r, (1.0 + (u - 2.0) * r) / u


@kernel
def stirling_error(x: float) -> float:
    """ln Γ(x) less Stirling's (x - 1/2) ln x - x + ln √(2π)."""
    if x < 12.0:
        return math.lgamma(x) - (x - 0.5) * math.log(x) + x - LOG_SQRT_2PI
    total = 0.0
    for coefficient in STIRLING_SERIES:
        total = total / (x * x) + coefficient
    return total / x


@kernel
def log_normal_survivor(z: float) -> float:
    """ln P(Z > z) for a standard normal Z."""
    if z < 0.0:
        return math.log1p(-0.5 * math.erfc(-z * _SQRT_HALF))
    if z < 35.0:
        return math.log(0.5 * math.erfc(z * _SQRT_HALF))
    mills = z + 1.0 / (z + 2.0 / (z + 3.0 / (z + 4.0 / (z + 5.0 / z))))
    return -0.5 * z * z - LOG_SQRT_2PI - math.log(mills)


@kernel
def normal_quantile(p: float) -> float:
    """The z with P(Z <= z) = p, for 0 < p < 1, by Newton's method on the smaller log tail."""
    target = math.log(p if p < 0.5 else 1.0 - p)
    z = math.sqrt(-2.0 * target) - 1.1774100225154747
    for _ in range(6):
        tail = log_normal_survivor(z)
        z += (tail - target) * math.exp(tail + 0.5 * z * z + LOG_SQRT_2PI)
    return -z if p < 0.5 else z


@kernel
def log_gamma_survivor(a: float, u: float) -> float:
    """ln Q(a, x), the regularised upper incomplete gamma function, at x = a e^u.

    Taking u = ln(x / a) keeps the precision when a is huge, or x too small for a float.
    """
    u = u if u < 600.0 else 600.0
    remainder = exp_remainder(u)
    exponent = -a * u * u * remainder
    if a > 500.0 and abs(u) < 0.25:
        # Temme's uniform expansion; the series below need about √a terms near the centre.
        eta = u * math.sqrt(2.0 * remainder)
        total = 0.0
        for c in _TEMME_SERIES:
            total = total * eta + c[0] + (c[1] + c[2] / a) / a
        normal = log_normal_survivor(eta * math.sqrt(a))
        hazard = math.exp(exponent - normal - LOG_SQRT_2PI) if normal > -1e8 else eta * math.sqrt(a)
        return normal + math.log1p(hazard * total / math.sqrt(a))
    x = a * math.exp(u)
    front = exponent + 0.5 * math.log(a) - LOG_SQRT_2PI - stirling_error(a)  # x^a e^-x / Γ(a)
    if x < a + 1.0:
        term = total = 1.0 / a
        for n in range(1, _MOST_TERMS):
            term *= x / (a + n)
            total += term
            if term < 1e-17 * total:
                break
        return log1mexp(front + math.log(total))
    # Legendre's continued fraction, by Lentz's method.
    b = fraction = upper = x + 1.0 - a
    lower = 0.0
    for n in range(1, _MOST_TERMS):
        b += 2.0
        lower = 1.0 / (b + n * (a - n) * lower)
        upper = b + n * (a - n) / upper
        fraction *= upper * lower
        if abs(upper * lower - 1.0) < 5e-16:
            break
    return front - math.log(fraction)


@kernel
def log_beta_cdf(a: float, b: float, logit: float) -> float:
    """ln I_x(a, b), the regularised incomplete beta function, at x = 1 / (1 + e^-logit)."""
    mirrored = logit > math.log((a + 1.0) / (b + 1.0))
    if mirrored:
        a, b, logit = b, a, -logit
    log_x = -softplus(-logit)
    x = math.exp(log_x)
    # The continued fraction of DLMF 8.17.22, by Lentz's method.
    fraction = upper = 1.0
    lower = 0.0
    for n in range(1, _MOST_TERMS):
        m = n >> 1
        d = (-(a + m) * (a + b + m) if n & 1 else m * (b - m)) * x / ((a + n - 1.0) * (a + n))
        previous = upper * lower
        lower = 1.0 / (1.0 + d * lower)
        upper = 1.0 + d / upper
        fraction *= upper * lower
        if abs(upper * lower - 1.0) + abs(previous - 1.0) < 1e-15:
            break
    log_beta = math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    value = a * log_x - b * softplus(logit) - log_beta - math.log(a * fraction)
    return log1mexp(value) if mirrored else value

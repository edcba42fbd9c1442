"""exp, log and their kin as branch-free polynomials, so that LLVM vectorises loops over them.

They are accurate to a few units in the last place, and give the same bits in a vector lane as
alone. Outside a simple loop over contiguous arrays, only `expm1` is faster than `math`'s.
"""

import math
import struct
from typing import Any

from numba import types

from intertick.numerics.jit import intrinsic_for, kernel

_LOG2_E = 1 / math.log(2)
# ln 2 in two parts; the first times any exponent is exact.
_LN2_HIGH = 0.693145751953125
_LN2_LOW = 1.4286068203094173e-06
# Adding this rounds a float to an integer, which is then the low bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = 0x4338000000000000
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13))
_ATANH_SERIES = tuple(2 / n for n in range(3, 21, 2))


@intrinsic_for(lambda x: struct.unpack("q", struct.pack("d", x))[0])
def _bits(_context: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


@intrinsic_for(lambda bits: struct.unpack("d", struct.pack("Q", bits % 2**64))[0])
def _from_bits(_context: Any, _value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float64))

    return types.float64(types.int64), generate


@intrinsic_for(lambda a, b, c: a * b + c)
def _fma(_context: Any, _a: Any, _b: Any, _c: Any) -> Any:
    """a b + c, fused where the processor can."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        from llvmlite import ir

        double = ir.DoubleType()
        shape = ir.FunctionType(double, [double] * 3)
        function = builder.module.declare_intrinsic("llvm.fmuladd", [double], shape)
        return builder.call(function, arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


@intrinsic_for(lambda: None)
def stand_alone(_context: Any) -> Any:
    """Keep the calling kernel from being inlined.

    Inside another loop, LLVM reloads these polynomials' constants for every vector when it has
    only AVX2's 16 registers, which costs 40% more.
    """

    def generate(_context: Any, builder: Any, _signature: Any, _arguments: Any) -> None:
        builder.function.attributes.add("noinline")

    return types.void(), generate


@kernel(forceinline=True)
def _reduced_exp(x: float) -> tuple[float, float]:
    """2^n and e^r - 1, where x = n ln 2 + r. x is held between -708 and 709."""
    c = _EXP_SERIES
    bounded = 709.0 if x > 709.0 else x
    bounded = -708.0 if bounded < -708.0 else bounded
    rounded = _fma(bounded, _LOG2_E, _ROUNDER)
    n = rounded - _ROUNDER
    r = _fma(n, -_LN2_LOW, _fma(n, -_LN2_HIGH, bounded))
    r2 = r * r
    even = _fma(_fma(_fma(_fma(_fma(c[12], r2, c[10]), r2, c[8]), r2, c[6]), r2, c[4]), r2, c[2])
    odd = _fma(_fma(_fma(_fma(c[11], r2, c[9]), r2, c[7]), r2, c[5]), r2, c[3])
    return _from_bits((_bits(rounded) + 1023) << 52), _fma(_fma(odd, r, even), r2, r)


@kernel(forceinline=True)
def exp(x: float) -> float:
    """e^x; 0 below -708, and e^709 above 709, so never infinite."""
    power, rest = _reduced_exp(x)
    return 0.0 if x < -708.0 else (1.0 + rest) * power


@kernel(forceinline=True)
def expm1(x: float) -> float:
    """e^x - 1, accurate near 0."""
    power, rest = _reduced_exp(x)
    return _fma(power, rest, power - 1.0)


@kernel(forceinline=True)
def log(x: float) -> float:
    """ln x for finite x of at least 2.3e-308. Zero gives about -709."""
    c = _ATANH_SERIES
    exponent = (_bits(x) - _SQRT_HALF_BITS) >> 52
    f = _from_bits(_bits(x) - (exponent << 52)) - 1.0
    n = _from_bits(exponent + _ROUNDER_BITS) - _ROUNDER
    s = f / (2.0 + f)
    s2 = s * s
    s4 = s2 * s2
    even = _fma(_fma(_fma(_fma(c[8], s4, c[6]), s4, c[4]), s4, c[2]), s4, c[0])
    odd = _fma(_fma(_fma(c[7], s4, c[5]), s4, c[3]), s4, c[1])
    # ln(1 + f) = 2 atanh s, and 2 s = f - s f.
    return _fma(n, _LN2_HIGH, _fma(s, _fma(_fma(odd, s2, even), s2, -f), _fma(n, _LN2_LOW, f)))


@kernel(forceinline=True)
def log1p(x: float) -> float:
    """ln(1 + x) for finite x above -1."""
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded

"""Arithmetic on a distribution over k independent two-state chains.

Bit j of a state's index is 1 when chain j is in its slow state, the one with longer durations.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function

from intertick.numerics.jit import Floats, intrinsic_for, kernel

# LLVM leaves short in-place butterflies scalar, so two of them are spelt out on vectors.
_LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), _LANES)
_ORDER = ir.VectorType(ir.IntType(32), _LANES)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _spread(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, _ORDER([0] * _LANES))


def _mixed(builder: Any, own: Any, other: Any, odds: Any) -> Any:
    signature = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    fused = get_or_insert_function(builder.module, signature, f"llvm.fmuladd.v{_LANES}f64")
    return builder.call(fused, [_spread(builder, odds), other, own])


def _mix_in_python(x: Floats, places: np.ndarray, odds: tuple[float, ...]) -> None:
    """The butterflies of neighbouring chains on x[places], which has a row for each state."""
    for bit, r in enumerate(odds):
        x[places] += r * x[places[np.arange(len(places)) ^ (1 << bit)]]


def _mix_within_in_python(x: Floats, at: int, scale: float, *odds: float) -> None:
    x[at : at + _LANES] *= scale
    _mix_in_python(x, at + np.arange(_LANES), odds)


def _mix_between_in_python(x: Floats, at: int, stride: int, odds: tuple[float, ...]) -> None:
    _mix_in_python(x, at + stride * np.arange(2 ** len(odds))[:, None] + np.arange(_LANES), odds)


@intrinsic_for(_mix_within_in_python)
def _mix_within(typing: Any, x: Any, at: Any, scale: Any, r0: Any, r1: Any, r2: Any) -> Any:
    """Scale x[at : at + 8] and apply the three lowest chains' butterflies to it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _address(context, builder, x, args[0], args[1])
        block = builder.fmul(builder.load(address, align=8), _spread(builder, args[2]))
        for bit, odds in enumerate(args[3:]):
            order = _ORDER([lane ^ (1 << bit) for lane in range(_LANES)])
            block = _mixed(builder, block, builder.shuffle_vector(block, block, order), odds)
        builder.store(block, address, align=8)

    return types.void(x, types.intp, scale, r0, r1, r2), generate


@intrinsic_for(_mix_between_in_python)
def _mix_between(typing: Any, x: Any, at: Any, stride: Any, odds: Any) -> Any:
    """A tuple of n neighbouring chains' butterflies on 2^n blocks of 8, `stride` apart."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        array, first, step, chains = args
        offsets = [
            builder.add(first, builder.mul(step, step.type(i))) for i in range(2**odds.count)
        ]
        addresses = [_address(context, builder, x, array, offset) for offset in offsets]
        blocks = [builder.load(address, align=8) for address in addresses]
        for bit in range(odds.count):
            r = builder.extract_value(chains, bit)
            blocks = [_mixed(builder, own, blocks[i ^ 1 << bit], r) for i, own in enumerate(blocks)]
        for block, address in zip(blocks, addresses, strict=True):
            builder.store(block, address, align=8)

    return types.void(x, types.intp, types.intp, odds), generate


@kernel
def advance(odds: Floats, x: Floats, scale: float) -> None:
    """x ← scale (P_k ⊗ … ⊗ P_1) x in place, in one butterfly pass for each chain: O(k 2^k).

    P_j = [[1, r], [r, 1]] / (1 + r), where r = odds[j] is the odds that chain j switches.
    `x` is contiguous and holds 2^k numbers.
    """
    k, size = len(odds), len(x)
    divisor = 1.0
    for j in range(k):
        divisor *= 1.0 + odds[j]
    scale /= divisor
    if size < _LANES:
        # With one chain the second pair is the first again, and r1 = 0 keeps them apart.
        r0, r1 = odds[0], odds[1] if k > 1 else 0.0
        a, b, c, d = x[0], x[1], x[size - 2], x[size - 1]
        a, b, c, d = a + r0 * b, b + r0 * a, c + r0 * d, d + r0 * c
        x[0], x[1] = (a + r1 * c) * scale, (b + r1 * d) * scale
        x[size - 2], x[size - 1] = (c + r1 * a) * scale, (d + r1 * b) * scale
        return
    r0, r1, r2 = odds[0], odds[1], odds[2]
    for at in range(0, size, _LANES):
        _mix_within(x, at, scale, r0, r1, r2)
    # Stores are the bottleneck, so each pass through memory serves up to three chains.
    for j in range(3, k, 3):
        stride, count = 1 << j, min(k - j, 3)
        for group in range(0, size >> count, _LANES):
            at = ((group & -stride) << count) + (group & (stride - 1))
            if count == 3:
                _mix_between(x, at, stride, (odds[j], odds[j + 1], odds[j + 2]))
            elif count == 2:
                _mix_between(x, at, stride, (odds[j], odds[j + 1]))
            else:
                _mix_between(x, at, stride, (odds[j],))


# Sums are reordered so that they vectorise. They write nothing, so no run-time overlap check
# can pick another order, and the same numbers always give the same bits.
@kernel(fastmath={"reassoc"})
def dot(x: Floats, y: Floats) -> float:
    result = 0.0
    for i in range(len(x)):
        result += x[i] * y[i]
    return result


@kernel(fastmath={"reassoc"})
def total(x: Floats) -> float:
    result = 0.0
    for i in range(len(x)):
        result += x[i]
    return result


@kernel(fastmath={"nnan", "nsz"})
def largest(x: Floats) -> float:
    result = x[0]
    for i in range(len(x)):
        result = x[i] if x[i] > result else result
    return result


@kernel
def update(odds: Floats, belief: Floats, density: Floats, evidence: float) -> None:
    """Bayes' rule and the prediction (FHMD's eqs. 17 and 18); `evidence` is belief · density."""
    for s in range(len(belief)):
        belief[s] *= density[s]
    advance(odds, belief, 1.0 / evidence)


@kernel
def slow_probabilities(x: Floats, work: Floats, out: Floats) -> None:
    """Each chain's marginal probability of its slow state, by halving: O(2^k)."""
    for i in range(len(x)):
        work[i] = x[i]
    for j in range(len(out) - 1, -1, -1):
        half = 1 << j
        slow = work[half : 2 * half]
        out[j] = min(total(slow), 1.0)
        for i in range(half):
            work[i] += slow[i]

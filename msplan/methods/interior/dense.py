"""Kernels on one small symmetric matrix of a stack. Rows are padded with zeros to whole vectors."""

from msplan.methods.interior.simd import LANES, kernel, load, splat, store, total
from msplan.problem.arrays import Floats

DAMPING = 1e-14  # relative, on the diagonal: keeps pivots positive once the optimum is near


@kernel
def invert(stack: Floats, n: int, size: int, work: Floats) -> None:
    """Replace `stack[n]`, positive definite and given by its lower triangle, with its whole inverse."""
    for i in range(size):
        work[1, i] = DAMPING * stack[n, i, i]
        stack[n, i, i] += work[1, i]
    for i in range(size, stack.shape[2]):
        work[0, i] = 0.0
    for k in range(size):  # the symmetric sweep operator, which leaves minus the inverse
        for i in range(k):
            work[0, i] = stack[n, k, i]
        for i in range(k, size):
            work[0, i] = stack[n, i, k]
        reciprocal = 1.0 / max(work[0, k], work[1, k])
        for c in range(0, size, LANES):
            row = load(work, (0, c)) * reciprocal
            for i in range(c, size):
                store(stack, (n, i, c), load(stack, (n, i, c)) - row * work[0, i])
        for i in range(k):
            stack[n, k, i] = work[0, i] * reciprocal
        for i in range(k + 1, size):
            stack[n, i, k] = work[0, i] * reciprocal
        stack[n, k, k] = -reciprocal
    for i in range(size):
        for k in range(i + 1):
            stack[n, i, k] = stack[n, k, i] = -stack[n, i, k]


@kernel
def multiply(stack: Floats, n: int, vectors: Floats, v: int, out: Floats, o: int) -> None:
    """`out[o] = stack[n] @ vectors[v]`."""
    size = stack.shape[1]
    for c in range(0, stack.shape[2], LANES):
        even, odd = splat(0.0), splat(0.0)
        for i in range(0, size - 1, 2):
            even += load(stack, (n, i, c)) * vectors[v, i]
            odd += load(stack, (n, i + 1, c)) * vectors[v, i + 1]
        if size % 2:
            even += load(stack, (n, size - 1, c)) * vectors[v, size - 1]
        store(out, (o, c), even + odd)


@kernel
def add_outer(stack: Floats, n: int, factor: float, vectors: Floats, v: int) -> None:
    """`stack[n] += factor * outer(vectors[v], vectors[v])`."""
    for c in range(0, stack.shape[2], LANES):
        row = load(vectors, (v, c)) * factor
        for i in range(stack.shape[1]):
            store(stack, (n, i, c), load(stack, (n, i, c)) + row * vectors[v, i])


@kernel
def add_scaled(stack: Floats, n: int, sign: float, source: Floats, m: int, scales: Floats, s: int) -> None:
    """`stack[n] += sign * diag(scales[s]) @ source[m] @ diag(scales[s])`."""
    for i in range(stack.shape[1]):
        factor = sign * scales[s, i]
        for c in range(0, stack.shape[2], LANES):
            store(stack, (n, i, c), load(stack, (n, i, c)) + load(source, (m, i, c)) * load(scales, (s, c)) * factor)


@kernel
def dot(left: Floats, a: int, right: Floats, b: int) -> float:
    """`left[a] @ right[b]`."""
    products = splat(0.0)
    for c in range(0, left.shape[1], LANES):
        products += load(left, (a, c)) * load(right, (b, c))
    return total(products)


@kernel
def add_row(target: Floats, a: int, factor: float, source: Floats, b: int) -> None:
    """`target[a] += factor * source[b]`."""
    for c in range(0, target.shape[1], LANES):
        store(target, (a, c), load(target, (a, c)) + load(source, (b, c)) * factor)


@kernel
def clear_row(target: Floats, a: int) -> None:
    for c in range(0, target.shape[1], LANES):
        store(target, (a, c), splat(0.0))

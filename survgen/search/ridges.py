"""Follows a ridge of the objective by predictor-corrector continuation, to see whether it leads to a bound.

Curvature alone cannot tell: near a bound the likelihood flattens just as it does on a level ridge.
"""

import math

import numpy as np

from survgen._kernels import Array, Mask
from survgen.search.landscape import Landscape, Run, StoppingRule

DOUBTFUL = 1e-2  # information below this, a standard error of 10 on a log scale, may be a ridge
_NO_INFORMATION = 1e-8  # a standard error of 10,000 on a log scale
_SETTLING_STEPS, _SETTLED = 4, 0.05  # information has settled when a step changes it by less than this share
ROUNDING = 1e-14  # the relative error of a long sum, or of an eigenvalue beside the largest
_STIFF = 1e4  # information for each subject, above which a coordinate's rounding would drown the others
_LEVEL = 1e-7  # values this near count as equal: a hundred times the search's final tolerance
# A step is rejected if it falls by more than so many times the noise, or by more than a fall that is always real.
_NOISY_FALL, _REAL_FALL = 100, 1e-3
# The stride grows after each step, so that these few cross any box. A rejected step undoes two such growths.
_FIRST_STRIDE, _MOST_STEPS, _MOST_REJECTIONS, _GROWTH, _RETREAT = 0.5, 40, 3, 2, 4
_SHORTEST_RETRY = 1.0  # a fall within a stride this short is the objective's, not the predictor's
_MOVING = 0.05  # a coordinate that changes more slowly along the ridge is not on its way to a bound
_CORRECTOR = StoppingRule(evaluations=80, tolerance=1e-10)  # it starts beside the ridge, but must resolve _LEVEL


def spectrum(run: Run, free: Mask, size: float) -> tuple[Array, Array]:
    """The information's eigenvalues in rising order, and its eigenvectors as rows of full length."""
    information = -run.hessian if free.all() else -run.hessian[np.ix_(free, free)]
    stretch = np.sqrt(np.maximum(np.abs(information.diagonal()) / (_STIFF * size), 1.0))
    eigenvalues, vectors = np.linalg.eigh(information / stretch / stretch[:, None])
    directions = np.zeros((len(eigenvalues), len(free)))
    directions[:, free] = vectors.T / stretch
    return eigenvalues, directions


def is_uninformed(eigenvalues: Array, value_unit: float) -> Mask:
    return eigenvalues <= max(_NO_INFORMATION * value_unit, ROUNDING * eigenvalues.max(initial=0.0))


def _settles(landscape: Landscape, level: int, run: Run, eigenvalues: Array, directions: Array, n_held: int) -> bool:
    """Whether the information in all but the `n_held` weakest directions settles under Newton steps along them."""
    free = ~landscape.box.touches(run.z)
    for _ in range(_SETTLING_STEPS):
        before, moving = eigenvalues[n_held:], directions[n_held:]
        run = landscape.evaluate(run.z + moving @ run.gradient / before @ moving, level)
        if run.value == -math.inf:
            return False
        eigenvalues, directions = spectrum(run, free, landscape.size)
        if (np.abs(eigenvalues[n_held:] - before) <= _SETTLED * before).all():
            return True
        if is_uninformed(eigenvalues, landscape.value_unit)[n_held]:
            return False
    return False


def count_unconfirmed(landscape: Landscape, level: int, run: Run, eigenvalues: Array, directions: Array) -> int:
    """How many of the weakest directions must be held for the information in the others to settle.

    At a maximum it settles at once, or within a few steps. Beside a curved ridge, what is left of the slope across it
    passes for curvature along it, and every step changes that wholly. The same goes for information that is only
    rounding. A step along such a direction can land far off the ridge, so the others are judged without it.
    """
    if landscape.is_unimodal or landscape.slack(run.z) < 0:
        return 0
    count = int(np.count_nonzero(is_uninformed(eigenvalues, landscape.value_unit)))
    while count < len(eigenvalues) and not _settles(landscape, level, run, eigenvalues, directions, count):
        count += 1
    return count


def _noise(landscape: Landscape, run: Run) -> float:
    """How far apart two values may be and still count as equal. A stiff coordinate magnifies rounding."""
    stiffness = math.sqrt(np.abs(run.hessian.diagonal()).max() * landscape.size)
    return _LEVEL * landscape.value_unit + ROUNDING * (abs(run.value) + stiffness)


def _step(
    landscape: Landscape, level: int, z: Array, tangent: Array, axis: int, stride: float
) -> tuple[Run, int, float]:
    """Go along `tangent`, then back to the ridge with one coordinate held. Also gives that one, and the length.

    It is `axis`, unless another meets its bound within the stride.
    """
    box = landscape.box
    bound = np.where(tangent > 0, box.upper, box.lower)
    room = np.where((np.abs(tangent) > _MOVING) & (z != bound), np.abs(bound - z), np.inf)
    room /= np.maximum(np.abs(tangent), _MOVING)
    length = min(stride, room.min())
    start = np.clip(z + length * tangent, *box)
    held, place = (int(np.argmin(room)), bound) if room.min() <= stride else (axis, start)
    return landscape.maximise(level, start, box.holding(held, place[held]), _CORRECTOR), held, length


def _follow(landscape: Landscape, level: int, run: Run, direction: Array) -> tuple[Run, bool]:
    """The ridge's best or last point along `direction`, and whether that is at a bound."""
    box, axis = landscape.box, int(np.argmax(np.abs(direction)))
    tangent, stride, current, best, rejections = direction / abs(direction[axis]), _FIRST_STRIDE, run, run, 0
    for _ in range(_MOST_STEPS):
        ahead, held, length = _step(landscape, level, current.z, tangent, axis, stride)
        noise = _noise(landscape, ahead) if ahead.value > -math.inf else 0.0
        if ahead.value < best.value - min(_NOISY_FALL * noise, _REAL_FALL) or landscape.is_degenerate(ahead.z):
            rejections += 1
            if stride <= _SHORTEST_RETRY or rejections > _MOST_REJECTIONS:
                break
            stride = length / _RETREAT
            continue
        tangent = (ahead.z - current.z) / max(abs(ahead.z[axis] - current.z[axis]), 1e-9)
        current, stride = ahead, stride * _GROWTH
        best = max(best, current, key=lambda point: point.value)
        touched = box.touches(current.z)
        if touched[held] or np.count_nonzero(touched) > np.count_nonzero(box.touches(run.z)):
            return (current, True) if current.value >= best.value - min(noise, _REAL_FALL) else (best, False)
    return best, False


def follow_to_bounds(landscape: Landscape, level: int, run: Run, n_level: int) -> tuple[Run, int]:
    """Move to a bound wherever the objective never falls on the way.

    `n_level` directions are known to be level. The count is returned, with any more that were found.
    """
    for _ in range(2 * len(run.z)):  # each coordinate may reach a bound, and leave it again
        eigenvalues, directions = spectrum(run, ~landscape.box.touches(run.z), landscape.size)
        order = np.argsort(np.abs(eigenvalues))[n_level:]
        if not len(order):
            break
        is_sharp = run.converged and eigenvalues[order].min() > DOUBTFUL * landscape.value_unit
        if is_sharp and count_unconfirmed(landscape, level, run, eigenvalues, directions) <= n_level:
            return run, n_level
        weakest = directions[order[np.argmin(eigenvalues[order])]]
        ends = [_follow(landscape, level, run, sign * weakest) for sign in (1, -1)]
        noise = max(_noise(landscape, end) for end, _ in ends)
        if all(at_bound for _, at_bound in ends) and abs(ends[0][0].value - ends[1][0].value) <= noise:
            n_level += 1
            continue
        end, at_bound = max(ends, key=lambda pair: pair[0].value + noise * pair[1])  # a tie goes to a bound
        if not at_bound and end.value <= run.value + noise:
            break
        released = landscape.maximise(level, end.z, landscape.box)
        is_proper = not landscape.is_degenerate(released.z)
        if not is_proper and not at_bound:
            break
        run = released if is_proper and released.value > end.value + noise else end
    if not landscape.box.meets(run.z).any():
        information = spectrum(run, ~landscape.box.touches(run.z), landscape.size)
        n_level = max(n_level, count_unconfirmed(landscape, level, run, *information))
    return run, n_level

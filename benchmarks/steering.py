"""How far the main lobe of `steer` lands from the request, in the geometric room."""

import sys
from itertools import product

import numpy as np

import irshw
from irshw.arrays import even_states
from irshw.sim.channels import line_of_sight
from irshw.surface.geometry import Layout, direction
from irshw_drivers.opensource_ris.states import reflection

FREQUENCY = 5.53e9
TABLES = {"Open Source RIS": reflection(FREQUENCY), "ideal 2-bit": even_states(4)}
FEEDS = [(-0.1, -0.05, 0.3), (0, 0, 0.5), (-0.35, 0, 0.9)]
REQUESTS = list(product(range(-60, 61, 15), range(-30, 31, 15)))
TARGET_DEG = 2


def lobes(layout: Layout, feed: tuple[float, float, float]) -> list[tuple[float, bool]]:
    """For each request: how far off its lobe is, and whether one elsewhere is stronger."""

    def channels(grid: np.ndarray) -> np.ndarray:
        places = (100 * direction(*angles) for angles in grid)
        return np.array([line_of_sight(layout, FREQUENCY, np.array(feed), p) for p in places])

    def climb(peak: np.ndarray, reflections: np.ndarray) -> tuple[np.ndarray, float]:
        for step in (1.5, 0.3, 0.06):
            grid = peak + step * np.array(list(product(range(-4, 5), repeat=2)))
            levels = np.abs(channels(grid) @ reflections)
            peak = grid[levels.argmax()]
        return peak, levels.max()

    everywhere = np.array(list(product(range(-80, 81, 4), repeat=2)), dtype=float)
    coarse, found = channels(everywhere), []
    for request in REQUESTS:
        reflections = layout.gamma[irshw.steer(layout, FREQUENCY, request, feed)]
        peak, level = climb(np.array(request), reflections)
        _, highest = climb(everywhere[np.abs(coarse @ reflections).argmax()], reflections)
        miss = np.degrees(np.arccos(min(1, direction(*peak) @ direction(*request))))
        found.append((miss, highest > 1.001 * level))
    return found


def main() -> bool:
    print("\n| lobe error | median | worst | target | a mirror lobe is stronger |")
    print("|---|---|---|---|---|")
    missed = False
    for name, gamma in TABLES.items():
        layout = Layout(16, 16, gamma, (0.02, 0.013))
        errors, beaten = np.concatenate([lobes(layout, feed) for feed in FEEDS]).T
        print(
            f"| {name} | {np.median(errors):.2f}° | {errors.max():.2f}° | ≤ {TARGET_DEG}° "
            f"| in {beaten.sum():.0f} of {len(errors)} |"
        )
        missed |= bool(errors.max() > TARGET_DEG or beaten.any())
    return missed


if __name__ == "__main__":
    sys.exit(main())

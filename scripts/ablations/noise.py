"""The parts of the search for noisy objectives."""

from ablations.switches import replaced, tuned
from mpiopt.search.noisy import search, surface

PAGE = "evidence/noise.md"

SWITCHES = {
    "Response surface": replaced(search.NoisySearch, "_ask_surface", "noisy-in-3"),
    "Race": replaced(search.NoisySearch, "_ask_race", "noisy-choices"),
    "Shaping the ellipsoid": tuned(surface.TUNING, "noisy-in-3", rounding=0.0),
    "Keeping the shape on a move": replaced(surface.ResponseSurface, "reaches", "noisy-in-3", result=False),
}

"""The parts of the search for noisy objectives."""

from ablations.switches import replaced, tuned
from mpiopt.search.noisy import search, surface

PAGE = "evidence/noise.md"
SUITES = "noisy-in-3", "noisy-levels"
SWITCHES = {
    "Response surface": replaced(search.NoisySearch, "_ask_surface"),
    "Race": replaced(search.NoisySearch, "_ask_race"),
    "Shaping the ellipsoid": tuned(surface.TUNING, rounding=0.0),
    "Keeping the shape on a move": replaced(surface.ResponseSurface, "reaches", result=False),
}

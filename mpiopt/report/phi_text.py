"""What the summary says of a fit whose measurements are in groups, as those of a PEST case are."""

import math

from mpiopt.results.result import Summary

MOST_GROUPS = 30


def phi_sentences(summary: Summary) -> list[str]:
    """Return the groups' parts of phi, largest first, and the weight factor of any regularisation."""
    if not (phi := summary.phi) or not phi.groups:
        return []
    parts = sorted(phi.groups.items(), key=lambda part: -part[1])
    shown = [f"{group} {part:.6g}" for group, part in parts[:MOST_GROUPS]]
    shown += [f"and {len(parts) - MOST_GROUPS:,} more, which --json lists"] * (len(parts) > MOST_GROUPS)
    sentences = [f"Phi by group: {', '.join(shown)}."]
    if phi.regularising:
        rest = sum(phi.groups.values()) - phi.measured
        sentences.append(
            f"The value is the measurements' phi. Regularisation adds {rest:.6g}, with a weight factor of "
            f"{phi.factor:.4g}."
        )
    return sentences


def scatter_sentences(summary: Summary) -> list[str]:
    """Return what the errors would be if the weights were only relative."""
    errors = summary.uncertainty
    if not (summary.phi and errors) or errors.reason or math.isnan(errors.reduced_chi_square):
        return []
    size = f"{math.sqrt(errors.reduced_chi_square):.3g} times as large"
    return [f"The errors take each weight as 1 / sigma; by the scatter, they would be {size}."]

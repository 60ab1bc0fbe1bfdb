"""The picture of a fit."""

import mpiopt

result = mpiopt.minimize(lambda x: [x[0], 2 * x[0], 3 * x[0]], [(0, 3)], observed=[1.1, 1.9, 3], max_evals=15)
assert any(axes.has_data() for axes in mpiopt.plot.fit(result=result).axes)

print("finished")

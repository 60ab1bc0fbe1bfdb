"""From a journal to a run that goes on. `master/run.py` takes each `Resumed` problem through these steps.

1. `update` refuses a record that does not fit, or brings it into the form of the present problem.
2. `replay` brings a new solver to where the record ends.
3. `recheck` evaluates a few recorded points again, if the objective may have changed.
4. `crash_recovery` deals with the trials that were out when earlier runs died.
"""

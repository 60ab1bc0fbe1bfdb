"""PEST and PEST++ cases, translated into the ordinary problem.

The formats are those of chapters 2 and 4 of the PEST++ users' manual, version 5.2.
"""

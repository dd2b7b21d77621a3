"""The wide benchmark: every public function and command, small and large, beside its alternative.

`make bench ONLY=wide` runs it all, and `make bench ONLY='wide and zonoid_depth'` the rows of one name. A new public
name needs a row in one of the modules below.
"""

from benchmarks.wide import commands, curves, learning, pictures, points, regions, regression

ROWS = [row for subject in (points, regions, curves, regression, learning, pictures, commands) for row in subject.ROWS]

"""From anyone's file to coupling matrices, in four steps; pipeline.py joins them.

1. Open (`beamee.io`): any format becomes a tree of named arrays.
2. Find (finding.py): pick the variable.
3. Interpret (interpreting.py): what it is, and what each axis means.
4. Reduce (reducing.py) to Ω, and run the plausibility checks of doubts.py and lookalikes.py.

A stack of drops is taken apart after step 2 (splitting.py), and drops.py reads each of its drops.

A reading is right, or has a warning that names the doubt and what settles it, or is refused.
"""

"""From anyone's file to what is given per user, per beam or per entry; reader.py joins the steps.

That is weights, floors, caps, noise, limits, starts and answers.

1. Open: text becomes rows of cells (sheets.py) and then tables (headings.py, turning.py). Tables
   and the variables of any other file become the same thing, named columns (columns.py).
2. Find (choosing.py): pick a column by what its name means (names.py), never by its length.
3. Interpret: its numbers and their unit (amounts.py), and whose they are (labels.py).
4. Arrange them: one for each user or beam (per_item.py), as an allocation (allocations.py), or as
   limits (limits.py, coefficients.py).

A reading is right, or has a warning that names the doubt and what settles it, or is refused.
"""

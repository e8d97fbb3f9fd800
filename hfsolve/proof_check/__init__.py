"""All that a proof trusts. It checks certificates, and never looks for one.

`given.py` holds the user's data, `sides.py` states what is to be shown of them, and `check.py` shows it. The other
files are its arithmetic and its cones.
"""

"""All that a proof trusts. It checks certificates, and never looks for one.

`sides.py` states what is to be shown, `check.py` shows it, and the other files are its arithmetic and its cones.
"""

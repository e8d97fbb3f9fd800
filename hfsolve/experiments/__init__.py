"""`hfsolve design`: from candidates in a table or a graph to the runs or edges to choose."""

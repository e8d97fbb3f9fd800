"""What watches over the routes: limits, progress, checkpoints, and the best verified points."""

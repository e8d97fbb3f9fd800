"""The linear system of a Newton step, and of every projection: one interface, four back ends and one chooser."""

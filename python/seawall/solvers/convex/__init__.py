"""The engine behind every portfolio model. Internal: applications state problems in its terms.

A problem is a tree of convex `Term`s over a polyhedron. Each round lowers the tree to a small
`Program` on the assets and scenarios that matter, solves it in the kernels, and turns its
multipliers into a bound on the whole problem.
"""

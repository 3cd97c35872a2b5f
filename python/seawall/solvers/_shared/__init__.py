"""Parts that the discrete, continuous and saddle-point solvers share."""

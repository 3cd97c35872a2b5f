// Checks of an answer against the problem as it was given, whichever method produced it.
#pragma once

#include "qp/problem.hpp"

namespace seawall {

// The largest of the relative primal residual, dual residual and duality gap.
double optimality_error(const Qp& qp, const Vector& x, const Vector& y);

bool proves_infeasible(const Polyhedron& region, const Vector& y);

// Whether the objective falls for ever along a ray that no limit stops.
bool is_descent_ray(const Qp& qp, const Vector& ray);

}  // namespace seawall

#pragma once

#include "common/stop.hpp"
#include "qp/problem.hpp"

namespace seawall {

// Solves a convex QP or an LP. Optimal, infeasible and unbounded are reported only when
// optimality.hpp confirms them on the problem as given. `start`, if not null, is an earlier
// solution of a problem with the same shape.
QpSolution solve_qp(const Qp& qp, const QpSolution* start, double tolerance, Stop& stop);

}  // namespace seawall

#pragma once

#include <optional>

#include "cone/interior_point.hpp"

namespace seawall {

// Solves a cone program in its natural units, given the typical size of each variable and of the
// objective. The solution comes back in those units. Given a start, the simplex method is tried
// first.
ConeSolution solve_in_units(Qp qp, std::vector<Epigraph> epigraphs, const Vector& units,
                            double objective_unit, const std::optional<Vector>& start,
                            double tolerance, Stop& stop);

}  // namespace seawall

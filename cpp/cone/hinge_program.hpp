// The simplex route for cone programs that are linear but for hinge sums in the objective.
#pragma once

#include <optional>

#include "common/stop.hpp"
#include "cone/program.hpp"

namespace seawall {

// An optimal vertex, reached from `start`. Empty if the program is of another kind, has no
// solution or resists: the interior-point method decides those. Needs data of size about 1.
std::optional<ConeSolution> solve_hinge_program(const Qp& qp,
                                                const std::vector<Epigraph>& epigraphs,
                                                const Vector& start, Stop& stop);

}  // namespace seawall

// The simplex route, for cone programs whose only epigraphs are hinge sums, each of which stands in
// the objective or under the upper limit of one row.
#pragma once

#include <optional>

#include "engine/methods/cone_program.hpp"
#include "engine/methods/simplex.hpp"

namespace seawall {

bool has_kinked_form(const ConeProgram& program);

// Empty if the method gave up. The data should be of size about 1.
std::optional<ConeSolution> solve_kinked(const ConeProgram& program, const Vector& start,
                                         Simplex& simplex, Stop& stop);

}  // namespace seawall

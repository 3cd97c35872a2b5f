// Scales a cone program, and gives it to the cheapest method that fits it.
#pragma once

#include <functional>

#include "engine/methods/cone_program.hpp"
#include "engine/methods/simplex.hpp"

namespace seawall {

struct Attempt {
  // The typical size of each variable, and of the objective.
  Vector units;
  double objective_unit;
  // A point near the solution, and multipliers that mark the limits expected to bind.
  QpSolution start;
  bool is_warm;
  // The residual to ask of an interior point, and whether the pivoting methods may go first.
  double tolerance;
  bool may_pivot;
  // If set, it takes the scaled program in place of the methods here.
  std::function<ConeSolution(const ConeProgram&)> outside_solver;
};

// The solution comes back in the program's own units.
ConeSolution solve_program(ConeProgram program, Attempt attempt, Simplex& simplex, Stop& stop);

// The multipliers of some hinges where their sum plus costs . z is least, over z >= lower. The
// hinges must cover all of z, and their matrix be of size about 1.
Vector hinge_multipliers(Epigraph hinges, const Vector& costs, double lower);

}  // namespace seawall

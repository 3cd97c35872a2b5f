#pragma once

#include "common/stop.hpp"
#include "engine/interior/kkt_system.hpp"

namespace seawall {

// A predictor-corrector method on the homogeneous embedding with a quadratic objective (Goulart
// and Chen, 2024). The data should be scaled near 1. If the tolerance is out of reach it returns
// the best point it saw, as inaccurate; callers prove whatever they claim from the multipliers.
ConeSolution solve_cone_program(const ConeProgram& program, double tolerance, Stop& stop);

}  // namespace seawall

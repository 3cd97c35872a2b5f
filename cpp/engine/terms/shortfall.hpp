// Lower partial moments of linear returns.
#pragma once

#include "cvar/scenarios.hpp"
#include "engine/terms/term.hpp"

namespace seawall {

// The expectation of max(threshold - scenarios . (x - origin), 0), or for order 2 of its square.
TermPtr make_shortfall(std::shared_ptr<Scenarios> scenarios, Vector chances, double threshold,
                       Vector origin, int order);

}  // namespace seawall

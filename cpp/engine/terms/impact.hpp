#pragma once

#include "engine/terms/term.hpp"

namespace seawall {

// The sum of rates[j] |x[j] - center[j]|^1.5, for rates that are not negative.
TermPtr make_impact(Vector rates, Vector center);

}  // namespace seawall

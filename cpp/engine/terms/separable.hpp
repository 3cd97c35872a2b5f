// Costs that are a sum over the assets.
#pragma once

#include "engine/terms/term.hpp"

namespace seawall {

// The sum of rates[j] |x[j] - center[j]|, for rates that are not negative.
TermPtr make_absolute(Vector rates, Vector center);

}  // namespace seawall

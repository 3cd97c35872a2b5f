#pragma once

#include "engine/search.hpp"

namespace seawall {

// Weights that are barely off a breakpoint may be an interior point's approach to a degenerate one.
// They are put on it if that, or solving once more without them, is still optimal.
void sweep_dust(Search& search);

}  // namespace seawall

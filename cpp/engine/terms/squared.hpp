#pragma once

#include "engine/terms/term.hpp"

namespace seawall {

// The square of a term that is never negative.
TermPtr make_squared(TermPtr term);

}  // namespace seawall

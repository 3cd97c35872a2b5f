// From the dual method's prices to the search's own, which prove a bound.
#pragma once

#include "engine/dual/separation.hpp"
#include "engine/search.hpp"

namespace seawall {

// The prices at x, from the terms' tangents.
Prices lagrangian(const Search& search, const Separation& parts, Vector of_pieces,
                  const VectorIn& of_rows, const Vector& x);

}  // namespace seawall

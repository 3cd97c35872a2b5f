// Portfolios to start from when none is given.
#pragma once

#include "engine/search.hpp"

namespace seawall {

Vector even_portfolio(const Search& search);

// An even portfolio cut down to about as many assets as an optimum holds.
Vector typical_holding(const Search& search, Vector even);

// Buys the assets with the lowest slopes. If there is screening, it frees enough of them for the
// budget, and those that would best be sold.
Vector first_guess(Search& search, const Vector& slopes);

}  // namespace seawall

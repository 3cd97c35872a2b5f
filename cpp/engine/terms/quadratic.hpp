// Quadratic forms and their square roots.
#pragma once

#include "engine/terms/forms.hpp"
#include "engine/terms/term.hpp"

namespace seawall {

// The typical value of a form with this diagonal, for portfolios of these units.
double typical_variance(const Vector& diagonal, const Vector& units);

// (x - origin)' form (x - origin), and its root.
TermPtr make_quadratic(FormPtr form, Vector origin);
TermPtr make_norm(FormPtr form, Vector origin);

}  // namespace seawall

// A good sign vector for s'Qs / 2 + c's where the exact search cannot finish.
#pragma once

#include "common/stop.hpp"
#include "common/types.hpp"

namespace seawall {

// Anneals from `runs` random starts (Kirkpatrick, Gelatt and Vecchi, 1983), and splices the better
// stretches of each into the best so far, which begins as `start`. The result is reproducible.
Vector anneal_signs(const Matrix& Q, const Vector& c, const Vector& start, Index runs, Stop& stop);

}  // namespace seawall

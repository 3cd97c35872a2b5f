#include "engine/problem.hpp"

#include "linalg/linalg.hpp"

namespace seawall {

Vector Region::row_excess(const Vector& x) const {
  const Vector values = product(rows, x);
  return (values - row_upper).cwiseMax(row_lower - values).cwiseMax(0);
}

}  // namespace seawall
